// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <functional>
#include <map>
#include <mutex>
#include <optional>
#include <string>

#include "state/directory.hpp"

namespace qufs::state {

using Entries = std::map<std::string, std::string>;

// Keys and values that are kept across mounts. Thread-safe.
class Dictionary {
  public:
    // `check` throws for entries that are not valid. `apply` puts entries in force: it is called
    // at once, and after each change has been stored.
    using Callback = std::function<void(const Entries&)>;
    Dictionary(Directory& directory, std::string name, Callback check, Callback apply);

    [[nodiscard]] Entries entries() const;

    // No value removes the key. On failure nothing changes.
    void change(const std::string& key, const std::optional<std::string>& value);

  private:
    Directory& directory_;
    std::string name_;
    Callback check_;
    Callback apply_;
    mutable std::mutex mutex_;
    Entries entries_;
};

}  // namespace qufs::state
