// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <atomic>
#include <chrono>
#include <mutex>
#include <vector>

#include "io/disk.hpp"

namespace qufs::bench {

// The blocks of 4 KiB that a file's next flush will write.
class DirtyBlocks {
  public:
    // Returns how many of the blocks were clean.
    uint64_t add(uint64_t offset, uint64_t bytes) {
        constexpr uint64_t block_bytes = 4096;
        const uint64_t end = (offset + bytes + block_bytes - 1) / block_bytes;
        dirty_.resize(std::max<uint64_t>(dirty_.size(), end));
        uint64_t added = 0;
        for (uint64_t block = offset / block_bytes; block < end; ++block) {
            added += dirty_[block] ? 0 : 1;
            dirty_[block] = true;
        }
        return added;
    }
    void clear() { dirty_.clear(); }

  private:
    std::vector<bool> dirty_;
};

class CountingDisk final : public Disk {
  public:
    explicit CountingDisk(std::shared_ptr<Disk> disk) : disk_(std::move(disk)) {}

    [[nodiscard]] uint64_t reads() const { return reads_; }
    [[nodiscard]] uint64_t discards() const { return discards_; }
    [[nodiscard]] uint64_t discard_ns() const { return discard_ns_; }
    // A block counts once between two flushes.
    [[nodiscard]] uint64_t blocks_written() const { return blocks_; }
    // Of those, the ones with an object's contents.
    [[nodiscard]] uint64_t data_blocks_written() const { return data_blocks_; }

    [[nodiscard]] std::string name() const override { return disk_->name(); }
    [[nodiscard]] Shape shape() const override { return disk_->shape(); }
    [[nodiscard]] uint64_t end() const override { return disk_->end(); }
    void read(std::span<const DiskRead> batch) override {
        reads_ += batch.size();
        disk_->read(batch);
    }
    void write(std::span<const DiskWrite> batch) override {
        for (const DiskWrite& write : batch) {
            const std::scoped_lock lock(mutex_);
            const uint64_t blocks = dirty_.add(write.offset, write.bytes.size());
            blocks_ += blocks;
            if (write.block_class == BlockClass::small_data ||
                write.block_class == BlockClass::large_data) {
                data_blocks_ += blocks;
            }
        }
        disk_->write(batch);
    }
    void flush() override {
        disk_->flush();
        const std::scoped_lock lock(mutex_);
        dirty_.clear();
    }
    void discard(DiskRange range) override {
        const auto start = std::chrono::steady_clock::now();
        disk_->discard(range);
        discard_ns_ += std::chrono::nanoseconds(std::chrono::steady_clock::now() - start).count();
        ++discards_;
    }
    void shorten(uint64_t offset) override { disk_->shorten(offset); }

  private:
    std::shared_ptr<Disk> disk_;
    std::mutex mutex_;
    DirtyBlocks dirty_;
    std::atomic<uint64_t> reads_ = 0;
    std::atomic<uint64_t> discards_ = 0;
    std::atomic<uint64_t> discard_ns_ = 0;
    std::atomic<uint64_t> blocks_ = 0;
    std::atomic<uint64_t> data_blocks_ = 0;
};

}  // namespace qufs::bench
