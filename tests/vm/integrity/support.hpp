// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <optional>
#include <set>

#include "support/io.hpp"
#include "support/past.hpp"
#include "support/report.hpp"

namespace qufs::test {

using BlockList = std::vector<uint64_t>;

// With more than a segment, and a short last block. Its blocks 33 apart share a group.
inline constexpr size_t kLargeBytes = 5 * kMiB + 1000;

LowerType each_sealable_lower();
// ext4 on Linux 6.1 and XFS on the others, which keeps `make check` short.
LowerType one_sealable_lower();

// Protects every file, and waits for the seals.
void protect_all(const Mount& mount, const Command& settings = {});
// Of `qufs scrub`, which must exit with this status.
Report scrub(const Mount& mount, int status = 0);
// How many faults have had any outcome.
[[nodiscard]] uint64_t faults_of(const Mount& mount);

// Where a block of a file in the lower is on its device, in bytes.
[[nodiscard]] uint64_t address_of(const Path& file, uint64_t block);
// Flips a bit in each of these blocks beneath the file system, and drops the caches.
void rot(const Lower& lower, const Path& name, const BlockList& blocks);

// The whole file, or empty if any read fails.
[[nodiscard]] std::optional<std::string> try_read_all(const Path& path);
// The blocks for which a read fails with EIO. The rest must be as in `bytes`.
[[nodiscard]] BlockList unreadable_blocks(const Path& path, const std::string& bytes);
// As the disk has it.
[[nodiscard]] bool is_on_disk(const Lower& lower, const Path& name, const std::string& bytes);

// A device of device-mapper, some of whose blocks can be made to fail for good.
class FailingDevice {
  public:
    FailingDevice();
    FailingDevice(const FailingDevice&) = delete;
    FailingDevice& operator=(const FailingDevice&) = delete;
    ~FailingDevice();

    [[nodiscard]] static Path path() { return "/dev/mapper/failing"; }
    void fail(uint64_t address);
    void heal();

  private:
    void reload() const;
    [[nodiscard]] std::string table() const;

    Path loop_path_;
    Fd loop_;
    std::set<uint64_t> bad_sectors_;  // the first of each block
};

}  // namespace qufs::test
