// SPDX-License-Identifier: GPL-2.0-only
// A file or a block device as a Disk. Large data bypasses the page cache where its alignment
// allows; everything else is small, often read again, and gains from the kernel's read-ahead.
#include "io/disk.hpp"

#include <fmt/format.h>
#include <linux/fs.h>
#include <sys/file.h>
#include <sys/ioctl.h>

#include <algorithm>
#include <array>
#include <thread>
#include <vector>

#include "io/disk_ring.hpp"
#include "io/error.hpp"
#include "io/file.hpp"
#include "io/path.hpp"
#include "io/text.hpp"

namespace qufs {
namespace {

constexpr uint64_t kDirectAlignment = 4096;

class FileDisk final : public Disk {
  public:
    FileDisk(Fd file, Fd direct, std::string name, bool has_ring)
        : file_(std::move(file)),
          direct_(std::move(direct)),
          name_(std::move(name)),
          ring_(has_ring) {
        shape_.waits = true;
        shape_.sparse = S_ISREG(stat_of(file_.get()).st_mode);
        if (shape_.sparse) {
            shape_.capacity_bytes = space_of(file_.get()).capacity_bytes;
        } else {
            checked(::ioctl(file_.get(), BLKGETSIZE64, &shape_.capacity_bytes),
                    "cannot measure " + name_);
        }
    }

    [[nodiscard]] std::string name() const override { return name_; }
    [[nodiscard]] Shape shape() const override { return shape_; }
    [[nodiscard]] uint64_t end() const override {
        return shape_.sparse ? static_cast<uint64_t>(stat_of(file_.get()).st_size)
                             : shape_.capacity_bytes;
    }

    void read(std::span<const DiskRead> batch) override {
        std::vector<Transfer> transfers;
        transfers.reserve(batch.size());
        for (const DiskRead& read : batch) {
            transfers.push_back(prepare(read.block_class, false, read.offset, read.buffer));
        }
        ring_.run(transfers);
        for (size_t index = 0; index < batch.size(); ++index) {
            Transfer& transfer = transfers[index];
            if (transfer.error == 0 && !transfer.rest.empty() && !shape_.sparse) {
                transfer.error = EIO;
            }
            require_success(transfer, batch[index].block_class);
            std::ranges::fill(transfer.rest, 0);
        }
    }

    void write(std::span<const DiskWrite> batch) override {
        std::vector<Transfer> transfers;
        transfers.reserve(batch.size());
        for (const DiskWrite& write : batch) {
            const std::span bytes(const_cast<char*>(write.bytes.data()), write.bytes.size());
            transfers.push_back(prepare(write.block_class, true, write.offset, bytes));
        }
        ring_.run(transfers);
        for (size_t index = 0; index < batch.size(); ++index) {
            require_success(transfers[index], batch[index].block_class);
        }
    }

    void flush() override {
        if (::fdatasync(file_.get()) != 0) {
            const int code = errno;
            // The cache now calls clean what the disk lacks, and must not show it to a recovery.
            ::posix_fadvise(file_.get(), 0, 0, POSIX_FADV_DONTNEED);
            throw_errno("cannot flush " + name_, code);
        }
    }

    // A failure only leaves the space in use.
    void discard(DiskRange range) override {
        if (shape_.sparse) {
            ::fallocate(file_.get(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                        static_cast<off_t>(range.offset), static_cast<off_t>(range.bytes));
        } else {
            std::array<uint64_t, 2> bounds{range.offset, range.bytes};
            ::ioctl(file_.get(), BLKDISCARD, bounds.data());
        }
    }

    void shorten(uint64_t offset) override {
        if (shape_.sparse && offset < end()) {
            std::ignore = ::ftruncate(file_.get(), static_cast<off_t>(offset));
        }
    }

    void uncache(DiskRange range) override {
        ::posix_fadvise(file_.get(), static_cast<off_t>(range.offset),
                        static_cast<off_t>(range.bytes), POSIX_FADV_DONTNEED);
    }

  private:
    [[nodiscard]] Transfer prepare(BlockClass block_class, bool writes, uint64_t offset,
                                   std::span<char> bytes) const {
        const bool aligned = (offset | bytes.size() | reinterpret_cast<uintptr_t>(bytes.data())) %
                                 kDirectAlignment ==
                             0;
        const bool direct = direct_ && aligned && block_class == BlockClass::large_data;
        return {direct ? direct_.get() : file_.get(), writes, offset, bytes};
    }

    void require_success(Transfer& transfer, BlockClass block_class) {
        if (transfer.error == EINVAL && transfer.descriptor == direct_.get()) {
            // The file system wants a coarser alignment, or the read met an unaligned end.
            transfer.descriptor = file_.get();
            transfer.error = 0;
            ring_.run({&transfer, 1});
        }
        if (transfer.error != 0) {
            throw_errno(
                fmt::format("cannot {} {} at byte {} of {}", transfer.writes ? "write" : "read",
                            name_of(block_class), transfer.offset, name_),
                transfer.error);
        }
    }

    Fd file_;
    Fd direct_;  // empty where the file system has no direct I/O
    std::string name_;
    Shape shape_;
    DiskRing ring_;
};

void create_durably(int directory, const std::string& path) {
    const Fd file = open_at(directory, path, O_WRONLY | O_CREAT | O_EXCL, 0600);
    const Fd parent = open_at(directory, split_path(path).directory, O_RDONLY | O_DIRECTORY);
    checked(::fsync(file.get()), "cannot flush " + quote(path));
    checked(::fsync(parent.get()), "cannot flush the directory of " + quote(path));
}

// udev holds a device's lock for a moment after each writer has closed it. Some network file
// systems have no locks, which is no reason to refuse them.
bool take_lock(int file, int kind, bool is_device) {
    for (int attempts = is_device ? 100 : 1; ::flock(file, kind | LOCK_NB) != 0;) {
        if (errno != EWOULDBLOCK) {
            break;
        }
        if (--attempts == 0) {
            return false;
        }
        std::this_thread::sleep_for(std::chrono::milliseconds(20));
    }
    return true;
}

}  // namespace

std::string_view name_of(BlockClass block_class) {
    constexpr auto kNames = std::to_array<std::string_view>(
        {"superblock", "region head", "region summary", "delete log", "onode", "small data",
         "large data", "index root", "index manifest", "index run", "free log", "file data", "seal",
         "catalog", "spool"});
    return kNames.at(static_cast<size_t>(block_class));
}

std::shared_ptr<Disk> open_disk(int directory, const std::string& path, Access access) {
    const bool writes = access == Access::read_write;
    if (writes && !stat_at(directory, path)) {
        create_durably(directory, path);
    }
    // Opening a FIFO or a terminal for real could block or have effects.
    const Fd found = open_at(directory, path, O_PATH);
    const mode_t mode = stat_of(found.get()).st_mode;
    const std::string name = quote(path_of(found.get()));
    if (!S_ISREG(mode) && !S_ISBLK(mode)) {
        throw Error(EINVAL, name + " is neither a regular file nor a block device");
    }

    const std::string again = descriptor_path(found.get());
    const int flags = (writes ? O_RDWR : O_RDONLY) | O_CLOEXEC;
    Fd file(::open(again.c_str(), flags | (S_ISBLK(mode) && writes ? O_EXCL : 0)));
    if (!file && errno != EBUSY) {
        throw_errno("cannot open " + name);
    }
    if (!file || !take_lock(file.get(), writes ? LOCK_EX : LOCK_SH, S_ISBLK(mode))) {
        throw Error(EBUSY, name + " is in use by another program or mount");
    }
    Fd direct(::open(again.c_str(), flags | O_DIRECT));
    return std::make_shared<FileDisk>(std::move(file), std::move(direct), name, true);
}

std::shared_ptr<Disk> adopt_disk(Fd file, std::string name, const DiskGuard& guard) {
    auto disk = std::make_shared<FileDisk>(std::move(file), Fd(), std::move(name), false);
    return guard ? guard(disk) : disk;
}

}  // namespace qufs
