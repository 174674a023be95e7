// SPDX-License-Identifier: GPL-2.0-only
// A disk that fails in one of the ways of Prabhakaran's thesis, at a block of a chosen class.
#pragma once

#include <set>

#include "simulation/simulated_disk.hpp"

namespace qufs::test {

enum class Failure { read_error, corruption, write_error, lost, torn, misdirected };

inline constexpr std::array kFailures{Failure::read_error,  Failure::corruption,
                                      Failure::write_error, Failure::lost,
                                      Failure::torn,        Failure::misdirected};

[[nodiscard]] constexpr bool is_of_reads(Failure failure) {
    return failure <= Failure::corruption;
}

struct Injection {
    BlockClass block_class{};
    Failure failure{};
    // A block that is punched out is well again, since a file's is then given a new place.
    bool is_permanent = false;
};

// Shared by the disks of one scenario. The first transfer that fits is the victim.
struct Injector {
    std::mutex mutex;
    std::optional<Injection> injection;
    bool is_armed = false;
    bool has_fired = false;
    std::set<std::pair<BlockClass, bool>> seen;  // while armed: the class, and whether it was read
};

class FaultyDisk final : public Disk {
  public:
    FaultyDisk(std::shared_ptr<Disk> disk, Injector& injector, std::string name)
        : disk_(std::move(disk)), injector_(injector), name_(std::move(name)), end_(disk_->end()) {}

    [[nodiscard]] uint64_t writes() const { return writes_; }

    [[nodiscard]] std::string name() const override { return name_; }
    [[nodiscard]] Shape shape() const override { return disk_->shape(); }
    [[nodiscard]] uint64_t end() const override { return end_; }
    void read(std::span<const DiskRead> batch) override;
    void write(std::span<const DiskWrite> batch) override;
    void flush() override { disk_->flush(); }
    void discard(DiskRange range) override;
    void shorten(uint64_t offset) override;

  private:
    [[nodiscard]] std::optional<Failure> strike(BlockClass block_class, DiskRange range,
                                                bool is_read);
    [[nodiscard]] bool has_bad_byte(DiskRange range) const;

    std::shared_ptr<Disk> disk_;
    Injector& injector_;
    std::string name_;
    uint64_t end_;
    uint64_t writes_ = 0;
    std::optional<uint64_t> bad_byte_;
};

}  // namespace qufs::test
