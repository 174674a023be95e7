// SPDX-License-Identifier: GPL-2.0-only
#include "integrity/read_ahead.hpp"

#include <algorithm>
#include <future>

#include "iron/segment.hpp"

namespace qufs::integrity {
namespace {

using iron::kSegmentBytes;

class ReadAhead final : public Disk {
  public:
    explicit ReadAhead(std::shared_ptr<Disk> disk) : disk_(std::move(disk)) {}

    [[nodiscard]] std::string name() const override { return disk_->name(); }
    [[nodiscard]] Shape shape() const override { return disk_->shape(); }
    [[nodiscard]] uint64_t end() const override { return disk_->end(); }
    void write(std::span<const DiskWrite> /*batch*/) override {
        throw Error(EBADF, name() + " is open for reading");
    }
    void flush() override {}
    void discard(DiskRange /*range*/) override {}
    void uncache(DiskRange range) override { disk_->uncache(range); }

    void read(std::span<const DiskRead> batch) override {
        if (batch.size() != 1 || batch[0].buffer.size() != kSegmentBytes) {
            disk_->read(batch);
            return;
        }
        const DiskRead& read = batch[0];
        const bool is_ready = next_.valid() && next_.get() == read.offset;
        if (!is_ready) {
            disk_->read(batch);
        }
        std::swap(ready_, filling_);
        if (read.offset + 2 * kSegmentBytes <= end()) {
            start(read.block_class, read.offset + kSegmentBytes);
        }
        if (is_ready) {
            std::ranges::copy(ready_->bytes, read.buffer.begin());
        }
    }

  private:
    struct alignas(iron::kBlockBytes) Buffer {
        std::array<char, kSegmentBytes> bytes;
    };

    // A failure is left for the reader to meet.
    void start(BlockClass block_class, uint64_t offset) {
        if (!filling_) {
            filling_ = std::make_unique_for_overwrite<Buffer>();
        }
        const DiskRead read{block_class, offset, filling_->bytes};
        next_ = std::async(std::launch::async, [this, read] {
            const bool is_read = iron::failures_of(0, [&] { disk_->read({&read, 1}); }) == 0;
            return is_read ? std::optional(read.offset) : std::nullopt;
        });
    }

    std::shared_ptr<Disk> disk_;
    std::unique_ptr<Buffer> ready_;
    std::unique_ptr<Buffer> filling_;
    std::future<std::optional<uint64_t>> next_;  // the offset of what is in filling_; ends first
};

}  // namespace

std::shared_ptr<Disk> read_ahead(std::shared_ptr<Disk> disk) {
    return std::make_shared<ReadAhead>(std::move(disk));
}

}  // namespace qufs::integrity
