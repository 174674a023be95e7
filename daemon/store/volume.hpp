// SPDX-License-Identifier: GPL-2.0-only
// The disk as one store's regions see it. A transfer can only be made through a Batch, which checks
// its boundaries, and the first failure that leaves the disk's state unknown stops all writing.
#pragma once

#include <deque>
#include <future>
#include <optional>
#include <vector>

#include "store/codec.hpp"
#include "store/layout.hpp"

namespace qufs::store {

class WriteBatch {
  public:
    // The bytes must outlive the batch.
    void add(const Layout& layout, BlockClass block_class, uint64_t offset,
             std::span<const char> bytes);
    // Copies the bytes, and joins them to the last copy of this class if they continue it.
    void copy(const Layout& layout, BlockClass block_class, uint64_t offset,
              std::span<const char> bytes);

  private:
    friend class Volume;

    struct Copy {
        BlockClass block_class;
        uint64_t offset;
        std::string bytes;
    };

    std::vector<DiskWrite> borrowed_;
    std::deque<Copy> copies_;
    std::array<Copy*, static_cast<size_t>(BlockClass::large_data) + 1> last_{};
};

class ReadBatch {
  public:
    void add(const Layout& layout, BlockClass block_class, uint64_t offset, std::span<char> buffer);

  private:
    friend class Volume;

    std::vector<DiskRead> reads_;
};

// The const members are thread-safe; the others are for one writer at a time.
class Volume {
  public:
    Volume(std::shared_ptr<Disk> disk, Access access) : disk_(std::move(disk)), access_(access) {}

    // Says which store this is, before any region is used.
    void identify(const Label& label);

    [[nodiscard]] const Disk& disk() const { return *disk_; }
    [[nodiscard]] const Label& label() const { return label_; }
    [[nodiscard]] Layout layout(RegionId region, Breed breed) const {
        return {region, breed, label_.region_bytes};
    }
    [[nodiscard]] uint32_t regions_max() const;

    // The lookup table's key for a name: never 0, and not predictable without the uuid.
    [[nodiscard]] uint32_t tag_of(const Name& name) const;
    // For a record that begins with its checksum and lies at this offset.
    [[nodiscard]] uint32_t checksum_of(std::span<const char> record, uint64_t offset) const;

    void read(const ReadBatch& batch) const { disk_->read(batch.reads_); }
    void read(const Layout& layout, BlockClass block_class, uint64_t offset,
              std::span<char> buffer) const;
    // For finding out what the disk holds.
    void read_unchecked(BlockClass block_class, uint64_t offset, std::span<char> buffer) const;

    void uncache(DiskRange range) const { disk_->uncache(range); }

    [[nodiscard]] Access access() const { return access_; }
    [[nodiscard]] bool writable() const { return access_ == Access::read_write && !stopped_; }
    void require_writable() const;
    void write(const WriteBatch& batch) { finish(start(batch, std::launch::deferred)); }
    // The same in two halves. In between, the batch must last and the volume may only be read.
    [[nodiscard]] std::future<void> start(const WriteBatch& batch, std::launch launch);
    void finish(std::future<void> writing);
    void write_superblock(size_t copy, std::span<const char> bytes);
    void flush();
    void discard(const Layout& layout, DiskRange range);
    // Writes zeros over what is not zeros already, in a range that holds nothing.
    void wipe(const Layout& layout, DiskRange range);
    void shorten(uint64_t offset);

  private:
    void require_within(const Layout& layout, DiskRange range) const;
    [[nodiscard]] std::future<void> start(std::vector<DiskWrite> writes, std::launch launch);

    std::shared_ptr<Disk> disk_;
    Access access_;
    Label label_;
    uint32_t uuid_checksum_ = 0;
    std::optional<std::string> stopped_;  // why
};

}  // namespace qufs::store
