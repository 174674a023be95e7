// SPDX-License-Identifier: GPL-2.0-only
// Applies today's policies to old bytes, as the raw view applies them to live ones. Bytes that have
// been under several policies pass through each in turn.
#pragma once

#include <set>

#include "service/parts.hpp"

namespace qufs::service {

// The bytes of a regular file, as one sender gets them.
struct Release {
    std::string_view content;  // one of the words in history_protocol.hpp
    std::string key;           // for read_released()
    uint64_t size = 0;
};

// Serves one request.
class Censor {
  public:
    // Paths, each with the moment at which to look for its container.
    using Places = std::set<std::pair<std::string, history::Moment>>;

    Censor(Parts& parts, const Request& sender, bool trusts_nobody);

    // The policies of all the places apply. Any failure withholds the bytes.
    [[nodiscard]] Release release(const history::Entry& file, const Places& places);

  private:
    struct Governor {
        policy::SourceKind kind;
        std::string path;
        policy::Binding binding;
    };

    [[nodiscard]] std::vector<Governor> governors(const Places& places);
    [[nodiscard]] std::vector<std::string> policy_files(const std::string& container,
                                                        history::Moment moment);
    [[nodiscard]] Release apply(const Governor& governor, const Release& input);

    Parts& parts_;
    const Request& sender_;
    bool trusts_nobody_;
    std::shared_ptr<const rules::RuleSet> rules_;
};

// Fills the buffer from the bytes with this key, or throws.
void read_released(Parts& parts, std::string_view key, uint64_t offset, std::span<char> buffer);

}  // namespace qufs::service
