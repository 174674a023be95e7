// SPDX-License-Identifier: GPL-2.0-only
// The served views, laid out as history_protocol.hpp says and sent as <qufs/served.h> does.
#pragma once

#include <list>
#include <mutex>

#include "service/parts.hpp"

namespace qufs::service {

// Each method returns the bytes of a reply, or throws its error. Thread-safe.
class Served {
  public:
    explicit Served(Parts& parts) : parts_(parts) {}

    [[nodiscard]] std::string look_up(const Request& request);
    [[nodiscard]] std::string list(const Request& request);
    [[nodiscard]] std::string read(const Request& request);

  private:
    // A listing's offset is a digest of the last name. These spare the search for that name.
    void remember(uint64_t offset, std::string name);
    [[nodiscard]] std::optional<std::string> recall(uint64_t offset);

    Parts& parts_;
    std::mutex mutex_;
    std::list<std::pair<uint64_t, std::string>> bookmarks_;  // the latest first
};

}  // namespace qufs::service
