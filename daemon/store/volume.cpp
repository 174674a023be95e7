// SPDX-License-Identifier: GPL-2.0-only
#include "store/volume.hpp"

#include <algorithm>

#include "io/error.hpp"

namespace qufs::store {

void WriteBatch::add(const Layout& layout, BlockClass block_class, uint64_t offset,
                     std::span<const char> bytes) {
    layout.check(block_class, {offset, bytes.size()});
    borrowed_.push_back({block_class, offset, bytes});
}

void WriteBatch::copy(const Layout& layout, BlockClass block_class, uint64_t offset,
                      std::span<const char> bytes) {
    layout.check(block_class, {offset, bytes.size()});
    Copy*& last = last_.at(static_cast<size_t>(block_class));
    if (last == nullptr || last->offset + last->bytes.size() != offset) {
        last = &copies_.emplace_back(Copy{block_class, offset, {}});
    }
    last->bytes.append(bytes.data(), bytes.size());
}

void ReadBatch::add(const Layout& layout, BlockClass block_class, uint64_t offset,
                    std::span<char> buffer) {
    layout.check(block_class, {offset, buffer.size()});
    reads_.push_back({block_class, offset, buffer});
}

void Volume::identify(const Label& label) {
    label_ = label;
    uuid_checksum_ = crc32c(label_.uuid);
}

uint32_t Volume::regions_max() const {
    const Disk::Shape shape = disk_->shape();
    if (shape.sparse) {
        return kRegionsMax;
    }
    const uint64_t bytes = std::max(shape.capacity_bytes, kFirstRegionOffset) - kFirstRegionOffset;
    return static_cast<uint32_t>(std::min<uint64_t>(kRegionsMax, bytes / label_.region_bytes));
}

uint32_t Volume::tag_of(const Name& name) const {
    const uint64_t multiplier = record_at<Le64>(label_.uuid) | 1U;
    return std::max(1U, static_cast<uint32_t>((record_at<Le64>(name.bytes) * multiplier) >> 32U));
}

uint32_t Volume::checksum_of(std::span<const char> record, uint64_t offset) const {
    const Le64 place = offset;
    return crc32c(record.subspan(sizeof(Le32)), crc32c(bytes_of(place), uuid_checksum_));
}

void Volume::read(const Layout& layout, BlockClass block_class, uint64_t offset,
                  std::span<char> buffer) const {
    layout.check(block_class, {offset, buffer.size()});
    read_unchecked(block_class, offset, buffer);
}

void Volume::read_unchecked(BlockClass block_class, uint64_t offset, std::span<char> buffer) const {
    const DiskRead read{block_class, offset, buffer};
    disk_->read({&read, 1});
}

void Volume::require_writable() const {
    if (access_ == Access::read_only) {
        throw Error(EROFS, "the store in " + disk_->name() + " is open for reading only");
    }
    if (stopped_) {
        throw Error(EIO, "the store takes no changes since a failure: " + *stopped_);
    }
}

std::future<void> Volume::start(const WriteBatch& batch, std::launch launch) {
    std::vector<DiskWrite> writes = batch.borrowed_;
    for (const WriteBatch::Copy& copy : batch.copies_) {
        writes.push_back({copy.block_class, copy.offset, copy.bytes});
    }
    return start(std::move(writes), launch);
}

void Volume::write_superblock(size_t copy, std::span<const char> bytes) {
    if (bytes.size() > kSuperblockBytesMax) {
        throw Error(EIO, "refused a superblock that is larger than its area");
    }
    const DiskWrite superblock{BlockClass::superblock, kSuperblockOffsets.at(copy), bytes};
    finish(start(std::vector{superblock}, std::launch::deferred));
}

std::future<void> Volume::start(std::vector<DiskWrite> writes, std::launch launch) {
    require_writable();
    // Not a temporary: std::async() would use it twice if no thread can be started.
    const auto write = [disk = disk_, all = std::move(writes)] { disk->write(all); };
    return std::async(launch, write);
}

void Volume::finish(std::future<void> writing) {
    try {
        writing.get();
    } catch (const Error& error) {
        if (error.code() == ENOSPC || error.code() == EDQUOT || error.code() == EFBIG) {
            throw Error(ENOSPC, error.what());
        }
        stopped_ = error.what();
        throw Error(EIO, error.what());
    }
}

void Volume::flush() {
    require_writable();
    try {
        disk_->flush();
    } catch (const Error& error) {
        stopped_ = error.what();
        throw Error(EIO, error.what());
    }
}

void Volume::require_within(const Layout& layout, DiskRange range) const {
    require_writable();
    if (range.offset < layout.whole.offset ||
        range.offset + range.bytes > layout.whole.offset + layout.whole.bytes) {
        throw Error(EIO, "refused to erase a range outside its region");
    }
}

void Volume::discard(const Layout& layout, DiskRange range) {
    require_within(layout, range);
    disk_->discard(range);
}

// A block at a time, since zeros that are written over a hole would take space.
void Volume::wipe(const Layout& layout, DiskRange range) {
    constexpr uint64_t kSliceBytes = 1 << 20;
    require_within(layout, range);
    const uint64_t end = range.offset + range.bytes;
    const std::string zeros(kSmallBlockBytes, 0);
    std::string bytes;
    for (uint64_t start = range.offset; start < end; start += bytes.size()) {
        bytes.resize(std::min(kSliceBytes, end - start));
        read_unchecked(BlockClass::small_data, start, bytes);
        std::vector<DiskWrite> writes;
        for (size_t at = 0, length = 0; at < bytes.size(); at += length) {
            length = std::min<size_t>(bytes.size() - at,
                                      kSmallBlockBytes - (start + at) % kSmallBlockBytes);
            if (bytes.compare(at, length, zeros, 0, length) != 0) {
                writes.push_back({BlockClass::small_data, start + at, {zeros.data(), length}});
            }
        }
        if (!writes.empty()) {
            finish(this->start(std::move(writes), std::launch::deferred));
        }
    }
}

void Volume::shorten(uint64_t offset) {
    require_writable();
    disk_->shorten(offset);
}

}  // namespace qufs::store
