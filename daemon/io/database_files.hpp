// SPDX-License-Identifier: GPL-2.0-only
// The file layer of one database: SQLite's lock-free one, whose transfers go through a Disk.
#pragma once

#include <sqlite3.h>

#include <mutex>

#include "io/disk.hpp"

namespace qufs {

// Must outlive the connection that uses it.
class DatabaseFiles {
  public:
    explicit DatabaseFiles(DiskGuard guard);
    DatabaseFiles(const DatabaseFiles&) = delete;
    DatabaseFiles& operator=(const DatabaseFiles&) = delete;
    ~DatabaseFiles();

    // For sqlite3_open_v2().
    [[nodiscard]] const char* name() const { return name_.c_str(); }
    // If it has been opened. Thread-safe.
    void flush_log();

  private:
    struct Layer : sqlite3_vfs {
        DatabaseFiles* owner = nullptr;
    };

    static int open(sqlite3_vfs* layer, const char* path, sqlite3_file* file, int flags,
                    int* granted) noexcept;
    void take_over(const char* path, sqlite3_file& file, int flags);

    DiskGuard guard_;
    std::string name_;
    Layer layer_{};
    std::mutex mutex_;
    std::shared_ptr<Disk> log_;
};

}  // namespace qufs
