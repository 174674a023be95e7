// SPDX-License-Identifier: GPL-2.0-only
// A disk in memory that does the worst that io/disk.hpp allows, from a seed.
#pragma once

#include <array>
#include <functional>
#include <limits>
#include <map>
#include <mutex>
#include <optional>
#include <vector>

#include "io/disk.hpp"

namespace qufs::test {

class SimulatedDisk final : public Disk {
  public:
    enum class Verb { read, write, flush, discard };

    struct Operation {
        Verb verb;
        std::optional<BlockClass> block_class;  // of a read or a write
        DiskRange range;
    };

    // Runs before each transfer of a batch, each flush and each discard, with no lock held. It may
    // take after_power_cut(), or throw Error to fail the operation.
    using Hook = std::function<void(const Operation&)>;

    static constexpr Shape kSparseFile{uint64_t{256} << 20, true};

    // A device that is not sparse ignores discards, and so keeps stale contents.
    explicit SimulatedDisk(Shape shape = kSparseFile) : shape_(shape) {}

    // Not while another thread uses the disk.
    void set_hook(Hook hook) { hook_ = std::move(hook); }
    // Writes that would take allocated_bytes() past this fail with ENOSPC.
    void set_space_limit(uint64_t bytes);

    // A new disk with what would be found if power failed now: writes and discards since the last
    // flush are dropped, reordered and torn. This disk goes on unharmed. The copy is cheap.
    [[nodiscard]] std::shared_ptr<SimulatedDisk> after_power_cut(uint64_t seed) const;
    // A new disk with every write so far, as the next process finds it when this one is killed.
    [[nodiscard]] std::shared_ptr<SimulatedDisk> copy() const;

    // Silent, durable damage.
    void flip_bit(DiskRange within, uint64_t seed);
    void scramble(DiskRange range, uint64_t seed);
    void zero(DiskRange range);

    [[nodiscard]] uint64_t allocated_bytes() const;

    [[nodiscard]] std::string name() const override { return "the simulated disk"; }
    [[nodiscard]] Shape shape() const override { return shape_; }
    [[nodiscard]] uint64_t end() const override;
    void read(std::span<const DiskRead> batch) override;
    void write(std::span<const DiskWrite> batch) override;
    void flush() override;
    void discard(DiskRange range) override;

  private:
    // Sparse bytes. Copies share their pages until either writes.
    class Image {
      public:
        static constexpr size_t kPageBytes = 4096;

        void read(uint64_t offset, std::span<char> buffer) const;
        void write(uint64_t offset, std::span<const char> bytes);
        void erase(DiskRange range);
        [[nodiscard]] uint64_t growth_bytes(DiskRange range) const;
        [[nodiscard]] uint64_t allocated_bytes() const { return pages_.size() * kPageBytes; }
        [[nodiscard]] uint64_t end() const;

      private:
        using Page = std::array<char, kPageBytes>;
        std::map<uint64_t, std::shared_ptr<Page>> pages_;
    };

    struct Change {
        DiskRange range;
        std::string bytes;  // empty for a discard

        void apply(Image& image, DiskRange part) const;
    };

    void announce(const Operation& operation) const;
    void damage(uint64_t offset, const std::string& bytes);

    Shape shape_;
    Hook hook_;
    mutable std::mutex mutex_;
    uint64_t space_limit_ = std::numeric_limits<uint64_t>::max();
    Image visible_;
    Image durable_;
    std::vector<Change> unflushed_;
};

}  // namespace qufs::test
