// SPDX-License-Identifier: GPL-2.0-only
// Conditions on the caller and the machine, as words in a setting: user=guest power!=ac.
#pragma once

#include <functional>
#include <qufs/policy.hpp>
#include <string>
#include <vector>

namespace qufs::plugin {

class Conditions {
  public:
    using Condition = std::function<bool(const Call&)>;

    // Throws unless the word is a condition. `outcomes` lists the setting's other words, for that.
    void add(const Setup& setup, std::string_view word, std::string_view outcomes);
    // Reads no context past the first that fails.
    [[nodiscard]] bool hold(const Call& call) const;

  private:
    std::vector<Condition> all_;
};

// Splits at white space outside double quotes, and drops the quotes.
[[nodiscard]] std::vector<std::string> words_of(std::string_view text);

// These throw, quoting a word of a setting, or a part of one.
[[noreturn]] void reject(std::string_view word, std::string_view advice);
[[noreturn]] void reject_part(std::string_view part, std::string_view word,
                              std::string_view advice);

}  // namespace qufs::plugin
