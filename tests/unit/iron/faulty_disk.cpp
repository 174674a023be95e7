// SPDX-License-Identifier: GPL-2.0-only
#include "faulty_disk.hpp"

#include "io/error.hpp"
#include "noise.hpp"

namespace qufs::test {
namespace {

constexpr uint64_t kStrayBytes = uint64_t{3} * 4096;

}  // namespace

bool FaultyDisk::has_bad_byte(DiskRange range) const {
    return bad_byte_ && *bad_byte_ >= range.offset && *bad_byte_ - range.offset < range.bytes;
}

std::optional<Failure> FaultyDisk::strike(BlockClass block_class, DiskRange range, bool is_read) {
    const std::scoped_lock lock(injector_.mutex);
    if (injector_.is_armed) {
        injector_.seen.emplace(block_class, is_read);
    }
    if (!injector_.injection || is_of_reads(injector_.injection->failure) != is_read) {
        return std::nullopt;
    }
    const Injection injection = *injector_.injection;
    if (!injector_.is_armed || injector_.has_fired || injection.block_class != block_class) {
        return has_bad_byte(range) ? std::optional(injection.failure) : std::nullopt;
    }
    injector_.has_fired = true;
    if (injection.is_permanent && injection.failure == Failure::corruption) {
        const std::string junk = noise(range.offset, std::min<uint64_t>(range.bytes, 512));
        disk_->write(std::array{DiskWrite{block_class, range.offset, junk}});
        return std::nullopt;
    }
    if (injection.is_permanent) {
        bad_byte_ = range.offset;
    }
    return injection.failure;
}

void FaultyDisk::read(std::span<const DiskRead> batch) {
    for (const DiskRead& read : batch) {
        const auto failure = strike(read.block_class, {read.offset, read.buffer.size()}, true);
        if (failure == Failure::read_error) {
            std::ranges::fill(read.buffer, '?');
            throw Error(EIO, "an injected read error");
        }
        disk_->read({&read, 1});
        if (failure == Failure::corruption) {
            read.buffer[std::min<size_t>(read.buffer.size() / 2, 100)] ^= 1;
        }
    }
}

void FaultyDisk::write(std::span<const DiskWrite> batch) {
    for (DiskWrite write : batch) {
        const auto failure = strike(write.block_class, {write.offset, write.bytes.size()}, false);
        ++writes_;
        if (failure == Failure::write_error) {
            throw Error(EIO, "an injected write error");
        }
        end_ = std::max(end_, write.offset + write.bytes.size());
        if (failure == Failure::torn) {
            write.bytes = write.bytes.first(write.bytes.size() / 2);
        } else if (failure == Failure::misdirected) {
            write.offset += write.offset < kStrayBytes ? kStrayBytes : -kStrayBytes;
        }
        if (failure != Failure::lost) {
            disk_->write({&write, 1});
        }
    }
}

void FaultyDisk::discard(DiskRange range) {
    if (has_bad_byte(range)) {
        bad_byte_.reset();
    }
    disk_->discard(range);
}

void FaultyDisk::shorten(uint64_t offset) {
    if (offset < end_) {
        discard({offset, end_ - offset});
        end_ = offset;
    }
}

}  // namespace qufs::test
