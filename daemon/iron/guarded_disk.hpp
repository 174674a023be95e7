// SPDX-License-Identifier: GPL-2.0-only
// A disk whose every transfer is under the failure table. With parity, it verifies what it reads,
// and mends it, beneath a user that knows nothing of either.
//
// A block that is beyond repair is given as it was read, for its user's own checksums to judge.
// After a failed flush, or a fault whose response is to stop, writes and flushes fail for good.
#pragma once

#include <atomic>
#include <shared_mutex>

#include "iron/parity.hpp"

namespace qufs::iron {

class GuardedDisk final : public Disk {
  public:
    GuardedDisk(std::shared_ptr<Disk> disk, std::shared_ptr<Handler> handler, Access access)
        : disk_(std::move(disk)), handler_(std::move(handler)), access_(access) {}
    // Seals the last writes, for a short while at most.
    ~GuardedDisk() override;

    // `change` runs while nothing is transferred, and returns the file for the parity, or null. A
    // file that is given up must be durably gone, since it would miss later writes.
    void set_parity(const std::function<std::shared_ptr<Disk>()>& change);
    [[nodiscard]] bool has_parity() const;

    // Seals a few segments below the end that were last written before this time. Returns whether
    // there may be more.
    bool seal(uint64_t end_bytes, Parity::Clock::time_point quiet_since);
    // Reads the range and its parity from the hardware, and mends what it can.
    void scrub(DiskRange range);

    [[nodiscard]] std::string name() const override { return disk_->name(); }
    [[nodiscard]] Shape shape() const override { return disk_->shape(); }
    [[nodiscard]] uint64_t end() const override { return disk_->end(); }
    void read(std::span<const DiskRead> batch) override;
    void write(std::span<const DiskWrite> batch) override;
    void flush() override;
    void discard(DiskRange range) override;
    void shorten(uint64_t offset) override;
    void uncache(DiskRange range) override { disk_->uncache(range); }

  private:
    void require_running() const;
    void give_up(BlockClass block_class, uint64_t offset, Symptom symptom);
    void flush_disk();

    [[nodiscard]] bool is_verified(const DiskRead& read);
    void recover(const DiskRead& read);
    void recover_in(uint64_t segment, const DiskRead& read);
    void read_again(const DiskRead& read);
    void settle(uint64_t segment, BlockClass block_class, const BadBlock& bad);
    [[nodiscard]] bool rewrite(BlockClass block_class, uint64_t offset,
                               std::span<const char> bytes);
    void write_again(const DiskWrite& write);
    void verify_edges(BlockClass block_class, DiskRange range);
    [[nodiscard]] Segment& work();

    std::shared_ptr<Disk> disk_;
    std::shared_ptr<Handler> handler_;
    Access access_;
    std::atomic<bool> is_stopped_ = false;

    // Transfers share it. Whatever needs a segment to hold still has it alone.
    mutable std::shared_mutex transfers_;
    std::mutex parity_mutex_;  // for those that share
    std::optional<Parity> parity_;
    std::optional<Segment> work_;
};

}  // namespace qufs::iron
