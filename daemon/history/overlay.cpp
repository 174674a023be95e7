// SPDX-License-Identifier: GPL-2.0-only
#include "history/overlay.hpp"

#include <sys/mman.h>

#include <algorithm>
#include <cstdlib>
#include <map>
#include <mutex>

#include "io/error.hpp"
#include "io/file.hpp"

namespace qufs::history {
namespace {

Fd temporary_file() {
    const char* directory = ::secure_getenv("TMPDIR");
    Fd file(::open(directory != nullptr ? directory : "/var/tmp",
                   O_TMPFILE | O_RDWR | O_EXCL | O_CLOEXEC, 0600));
    return file ? std::move(file)
                : Fd(checked(::memfd_create("qufs", MFD_CLOEXEC), "make a temporary file"));
}

class Overlay final : public Disk {
  public:
    explicit Overlay(std::shared_ptr<Disk> base) : base_(std::move(base)) {}

    [[nodiscard]] std::string name() const override {
        return base_ ? base_->name() : "a temporary file";
    }
    [[nodiscard]] Shape shape() const override { return base_ ? base_->shape() : Shape{0, true}; }
    [[nodiscard]] uint64_t end() const override {
        const std::lock_guard lock(mutex_);
        return std::max(base_ ? base_->end() : 0, written_.empty() ? 0 : written_.rbegin()->second);
    }

    void read(std::span<const DiskRead> batch) override {
        if (base_) {
            base_->read(batch);
        } else {
            std::ranges::for_each(batch,
                                  [](const DiskRead& read) { std::ranges::fill(read.buffer, 0); });
        }
        const std::lock_guard lock(mutex_);
        for (const DiskRead& read : batch) {
            const uint64_t end = read.offset + read.buffer.size();
            for (auto range = first_reaching(read.offset);
                 range != written_.end() && range->first < end; ++range) {
                const uint64_t from = std::max(range->first, read.offset);
                const uint64_t bytes = std::min(range->second, end) - from;
                require(
                    ::pread(file_.get(), read.buffer.data() + (from - read.offset), bytes, from),
                    bytes, EIO);
            }
        }
    }

    void write(std::span<const DiskWrite> batch) override {
        const std::lock_guard lock(mutex_);
        for (const DiskWrite& write : batch) {
            require(::pwrite(file_.get(), write.bytes.data(), write.bytes.size(), write.offset),
                    write.bytes.size(), ENOSPC);
            uint64_t from = write.offset;
            uint64_t end = from + write.bytes.size();
            for (auto range = first_reaching(from); range != written_.end() && range->first <= end;
                 range = written_.erase(range)) {
                from = std::min(from, range->first);
                end = std::max(end, range->second);
            }
            written_[from] = end;
        }
    }

    void flush() override {}
    void discard(DiskRange /*range*/) override {}

  private:
    using Ranges = std::map<uint64_t, uint64_t>;  // from start to end, disjoint

    static void require(ssize_t result, size_t bytes, int shortfall) {
        if (static_cast<size_t>(checked(result, "use a temporary file")) != bytes) {
            throw_errno("use a temporary file", shortfall);
        }
    }

    Ranges::iterator first_reaching(uint64_t offset) {
        const auto next = written_.upper_bound(offset);
        return next != written_.begin() && std::prev(next)->second >= offset ? std::prev(next)
                                                                             : next;
    }

    std::shared_ptr<Disk> base_;
    Fd file_ = temporary_file();
    mutable std::mutex mutex_;
    Ranges written_;
};

}  // namespace

std::shared_ptr<Disk> overlay(std::shared_ptr<Disk> base) {
    return std::make_shared<Overlay>(std::move(base));
}

}  // namespace qufs::history
