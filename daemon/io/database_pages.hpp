// SPDX-License-Identifier: GPL-2.0-only
// One of SQLite's two files, with the checksums that SQLite lacks.
//
// Each page of the main file but the first ends in a stamp: a CRC32C of the rest, tied to the
// page's place. The first is read before the log that may supersede a torn copy of it. A stamp of 0
// passes, and SQLite is shown no other, so that its own shell can edit the file.
//
// Pages in the log have no stamps. Their checksums, and those of pages that were written to the
// main file, are kept in memory, which also shows a lost write.
#pragma once

#include <map>
#include <optional>

#include "io/disk.hpp"

namespace qufs {

// Not thread-safe.
class DatabasePages {
  public:
    static constexpr int kStampBytes = 4;

    enum class Role { main, log };

    DatabasePages(std::shared_ptr<Disk> disk, Role role) : disk_(std::move(disk)), role_(role) {}

    // Returns whether the file has all of the range; the rest is zeros. Throws EUCLEAN for damage.
    [[nodiscard]] bool read(uint64_t offset, std::span<char> buffer);
    void write(uint64_t offset, std::span<const char> bytes);
    void flush() { disk_->flush(); }
    void forget_from(uint64_t offset) { sums_.erase(sums_.lower_bound(offset), sums_.end()); }

  private:
    [[nodiscard]] bool is_stamped(uint64_t offset, size_t bytes) const;
    [[nodiscard]] bool is_sound(uint64_t offset, std::span<const char> bytes) const;
    void learn(uint64_t offset, std::span<const char> bytes);

    std::shared_ptr<Disk> disk_;
    Role role_;
    bool has_stamps_ = false;
    std::map<uint64_t, uint32_t> sums_;  // by offset
};

}  // namespace qufs
