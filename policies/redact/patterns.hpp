// SPDX-License-Identifier: GPL-2.0-only
// Secrets that are known by their shape: the user's patterns, private keys and passwords in URLs.
#pragma once

#include <re2/re2.h>

#include <memory>
#include <string_view>
#include <vector>

#include "redact/span.hpp"

namespace qufs::redact {

class Patterns {
  public:
    // Throws EINVAL unless the pattern is valid RE2.
    void add(std::string_view pattern);

    [[nodiscard]] bool empty() const { return patterns_.empty(); }

    // Appends each match, or its group "secret" if the pattern has one.
    void find(std::string_view text, std::vector<Span>& found) const;

  private:
    struct Pattern {
        std::unique_ptr<RE2> regex;
        int group;
    };
    std::vector<Pattern> patterns_;
};

void find_url_passwords(std::string_view text, std::vector<Span>& found);

// Appends what lies between the BEGIN and END lines of each armoured private key.
void find_private_keys(std::string_view text, std::vector<Span>& found);

}  // namespace qufs::redact
