// SPDX-License-Identifier: GPL-2.0-only
// Power cuts for the catalog, whose files are real. In a program that has this, fsync() and
// fdatasync(), which SQLite calls too, sync nothing: they note what the file then holds.
#pragma once

#include <functional>
#include <map>
#include <string>

#include "io/fd.hpp"

namespace qufs::test {

// There is one at a time, for one thread.
class SyncedFiles {
  public:
    // Watches the regular files directly in the borrowed directory, which start as durable.
    // `before_sync` runs before each of them is synced.
    SyncedFiles(int directory, std::function<void()> before_sync);
    SyncedFiles(const SyncedFiles&) = delete;
    SyncedFiles& operator=(const SyncedFiles&) = delete;
    ~SyncedFiles();

    // Copies the files as a power cut would leave them: each sector, and the size, is as at the
    // file's last sync or as it is now. Returns whether any write was lost.
    bool after_power_cut(int directory, uint64_t seed) const;

    void sync(int descriptor);

  private:
    struct Durable {
        Fd file;  // so that its inode number is not used again
        std::string bytes;
    };

    void note(const std::string& name);

    int directory_;
    std::function<void()> before_sync_;
    std::map<ino_t, Durable> files_;
};

}  // namespace qufs::test
