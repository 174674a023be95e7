// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include "support/guest.hpp"

namespace qufs::test {

// `qufs events --json` in the background. Construction returns once it listens.
class Follower {
  public:
    explicit Follower(const Mount& mount, const User& user = root_user);

    // Each as "KIND", "KIND MESSAGE" or "KIND [FROM ]PATH AUTHOR"; the module's have no message.
    [[nodiscard]] std::vector<std::string> events() const;
    [[nodiscard]] bool comes_to_hear(const std::string& event) const;
    Outcome wait() { return process_.wait(); }

  private:
    Path output_;
    Process process_;
};

}  // namespace qufs::test
