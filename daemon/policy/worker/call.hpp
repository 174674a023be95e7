// SPDX-License-Identifier: GPL-2.0-only
// The struct qufs_call that hooks are given: it reads from a Request and records in a Reply.
#pragma once

#include <qufs/policy.h>

#include <string>
#include <vector>

#include "policy/protocol.hpp"

namespace qufs::policy {

struct CallFrame : qufs_call {
    // Both must outlive the frame.
    CallFrame(const Request& asked, Reply& answered);
    CallFrame(const CallFrame&) = delete;
    CallFrame& operator=(const CallFrame&) = delete;

    const Request& request;
    Reply& reply;

    // What hooks have done through their const pointer, since the owner last cleared it.
    mutable std::string reason;
    mutable std::vector<std::string> shown;
    mutable std::vector<qufs_content> inserted;
    mutable bool range_was_read = false;
    mutable std::optional<Finding> link;  // once it has been measured

  private:
    std::vector<qufs_setting> setting_table_;
    std::vector<const char*> representation_table_;
};

}  // namespace qufs::policy
