// SPDX-License-Identifier: GPL-2.0-only
// The one path from the store or an index to its disk. Each transfer says what kind of block it
// moves, so that a wrapper can choose a failure policy, or inject a fault, by class.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "io/fd.hpp"

namespace qufs {

enum class BlockClass : uint8_t {
    superblock,
    region_head,
    region_summary,
    delete_log,
    onode,
    small_data,
    large_data,  // with or without the onode that precedes it
    index_root,
    index_manifest,
    index_run,
    free_log,
    file_data,  // of a protected file
    seal,
    catalog,
    spool,
};

inline constexpr size_t kBlockClasses = static_cast<size_t>(BlockClass::spool) + 1;

[[nodiscard]] std::string_view name_of(BlockClass block_class);

struct DiskRange {
    uint64_t offset = 0;
    uint64_t bytes = 0;

    friend bool operator==(const DiskRange&, const DiskRange&) = default;
};

struct DiskRead {
    BlockClass block_class;
    uint64_t offset;
    std::span<char> buffer;
};

struct DiskWrite {
    BlockClass block_class;
    uint64_t offset;
    std::span<const char> bytes;
};

// Transfers may have any offset and length. Those of one batch run in any order, and must not
// overlap if they write. A batch is over when the call returns or throws Error; after a throw, any
// part of it may have happened.
//
// A power cut keeps any subset of the 512-byte sectors that were written or discarded since the
// last flush, and changes no other byte.
//
// Thread-safe.
class Disk {
  public:
    struct Shape {
        // A device's size, or the size of the file system that holds a sparse file.
        uint64_t capacity_bytes = 0;
        // A sparse file: offsets may exceed the capacity, and unwritten bytes read as zeros.
        bool sparse = false;
        // Transfers wait for hardware, so it pays to write from a second thread.
        bool waits = false;
    };

    Disk() = default;
    Disk(const Disk&) = delete;
    Disk& operator=(const Disk&) = delete;
    virtual ~Disk() = default;

    // For messages.
    [[nodiscard]] virtual std::string name() const = 0;
    [[nodiscard]] virtual Shape shape() const = 0;
    // The offset past which nothing was ever written.
    [[nodiscard]] virtual uint64_t end() const = 0;

    virtual void read(std::span<const DiskRead> batch) = 0;
    virtual void write(std::span<const DiskWrite> batch) = 0;
    // Makes all finished writes durable. After a failure, none of them may be assumed to be.
    virtual void flush() = 0;
    // Gives the space back where the disk can. The range then reads as zeros or as before.
    virtual void discard(DiskRange range) = 0;
    // Likewise for all that follows the offset, which may also bring end() down to it.
    virtual void shorten(uint64_t /*offset*/) {}
    // Makes the next read of the range go to the hardware, unless a write is on its way there.
    virtual void uncache(DiskRange /*range*/) {}
};

// Puts a disk under a failure policy, for users that open files as they go. It may be empty.
using DiskGuard = std::function<std::shared_ptr<Disk>(std::shared_ptr<Disk>)>;

enum class Access { read_only, read_write };

// Opens a regular file or a block device, and with read_write creates a missing file (mode 0600)
// durably. One writer excludes all other openers, who get EBUSY, as for a device that is mounted.
[[nodiscard]] std::shared_ptr<Disk> open_disk(int directory, const std::string& path,
                                              Access access);

// Takes an open regular file, and no lock. Its transfers run one at a time.
[[nodiscard]] std::shared_ptr<Disk> adopt_disk(Fd file, std::string name,
                                               const DiskGuard& guard = {});

}  // namespace qufs
