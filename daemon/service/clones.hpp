// SPDX-License-Identifier: GPL-2.0-only
// The list of a mount's clones, as snapshot_protocol.hpp describes them. Thread-safe.
#pragma once

#include <mutex>

#include "state/directory.hpp"

namespace qufs::service {

class Clones {
  public:
    explicit Clones(state::Directory& state);

    // Each comes after its parent.
    [[nodiscard]] Json list() const;
    // Makes its folder, and returns an id that has never been used.
    [[nodiscard]] int64_t add(int64_t parent, const std::string& snapshot, const std::string& path);
    void remove(int64_t id);

  private:
    void store(int64_t last_id, Json clones);

    state::Directory& state_;
    mutable std::mutex mutex_;
    int64_t last_id_ = 0;
    Json clones_ = Json::array();
};

}  // namespace qufs::service
