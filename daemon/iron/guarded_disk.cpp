// SPDX-License-Identifier: GPL-2.0-only
#include "iron/guarded_disk.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "io/checksum.hpp"

namespace qufs::iron {
namespace {

// The part of a transfer that lies in a range of the disk.
DiskRead part_of(const DiskRead& read, uint64_t start, uint64_t bytes) {
    const uint64_t first = std::max(read.offset, start);
    const uint64_t end = std::min(read.offset + read.buffer.size(), start + bytes);
    return {read.block_class, first, read.buffer.subspan(first - read.offset, end - first)};
}

}  // namespace

GuardedDisk::~GuardedDisk() {
    const auto now = Parity::Clock::now;
    try {
        for (const auto end = now() + std::chrono::seconds(2); seal(0, now()) && now() < end;) {
        }
    } catch (const std::exception&) {
        return;  // the next user seals the rest
    }
}

void GuardedDisk::set_parity(const std::function<std::shared_ptr<Disk>()>& change) {
    const std::unique_lock alone(transfers_);
    std::shared_ptr<Disk> file = change();
    parity_.reset();
    if (file) {
        parity_.emplace(disk_, std::move(file), *handler_);
    }
}

bool GuardedDisk::has_parity() const {
    const std::shared_lock shared(transfers_);
    return parity_.has_value();
}

Segment& GuardedDisk::work() {
    return work_ ? *work_ : work_.emplace();
}

void GuardedDisk::require_running() const {
    if (is_stopped_) {
        throw Error(EIO, "nothing is written to " + name() + " since it has failed");
    }
}

// A user may go on after a failed read or write, but after a failed flush nothing is known.
void GuardedDisk::give_up(BlockClass block_class, uint64_t offset, Symptom symptom) {
    const bool stops = symptom == Symptom::flush_error || handler_->response_to(block_class).stop;
    is_stopped_ = is_stopped_ || stops;
    handler_->report(
        {block_class, name(), offset, symptom, stops ? Outcome::stopped : Outcome::propagated});
}

bool GuardedDisk::is_verified(const DiskRead& read) {
    if (!parity_ || !handler_->response_to(read.block_class).checksum) {
        return true;
    }
    const uint64_t end = read.offset + read.buffer.size();
    std::array<char, kBlockBytes> whole{};
    for (uint64_t block = read.offset / kBlockBytes; block * kBlockBytes < end; ++block) {
        std::unique_lock lock(parity_mutex_);
        const Parity::State& state = parity_->state_of(block / kSegmentBlocks);
        if (state.changed[block % kSegmentBlocks]) {
            continue;
        }
        const uint32_t sum = state.sums[block % kSegmentBlocks];
        lock.unlock();
        const DiskRead part = part_of(read, block * kBlockBytes, kBlockBytes);
        std::span<char> bytes = part.buffer;
        if (bytes.size() < kBlockBytes) {
            const DiskRead rest{read.block_class, block * kBlockBytes, bytes = whole};
            if (failures_of(0, [&] { disk_->read({&rest, 1}); }) > 0) {
                return false;
            }
            std::ranges::copy(part.buffer, &whole.at(part.offset % kBlockBytes));
        }
        if (crc32c(bytes) != sum) {
            return false;
        }
    }
    return true;
}

void GuardedDisk::read(std::span<const DiskRead> batch) {
    std::vector<DiskRead> doubtful;
    {
        const std::shared_lock shared(transfers_);
        const bool has_failed = failures_of(0, [&] { disk_->read(batch); }) > 0;
        std::ranges::copy_if(batch, std::back_inserter(doubtful), [&](const DiskRead& read) {
            return has_failed || !is_verified(read);
        });
    }
    for (const DiskRead& read : doubtful) {
        recover(read);
    }
}

// The failure of its batch counts as its first.
void GuardedDisk::read_again(const DiskRead& read) {
    const unsigned retries = handler_->response_to(read.block_class).retries;
    if (retries > 0 && failures_of(retries - 1, [&] { disk_->read({&read, 1}); }) < retries) {
        handler_->report(
            {read.block_class, name(), read.offset, Symptom::read_error, Outcome::retried});
        return;
    }
    give_up(read.block_class, read.offset, Symptom::read_error);
    throw Error(EIO, fmt::format("cannot read {} at byte {} of {}", name_of(read.block_class),
                                 read.offset, name()));
}

void GuardedDisk::recover(const DiskRead& read) {
    const std::unique_lock alone(transfers_);
    if (!parity_) {
        read_again(read);
        return;
    }
    const uint64_t end = read.offset + read.buffer.size();
    for (uint64_t segment = read.offset / kSegmentBytes; segment * kSegmentBytes < end; ++segment) {
        recover_in(segment, part_of(read, segment * kSegmentBytes, kSegmentBytes));
    }
}

void GuardedDisk::recover_in(uint64_t segment, const DiskRead& read) {
    const uint64_t start = segment * kSegmentBytes;
    const Parity::State state = parity_->state_of(segment);
    const Blocks wanted =
        blocks_between(read.offset - start, read.offset + read.buffer.size() - start);
    parity_->prepare(segment, read.block_class, work());
    Blocks unreadable;
    for (const BadBlock& bad :
         work().examine(wanted, {&state.sums, 1},
                        handler_->response_to(read.block_class).redundancy, state.changed)) {
        settle(segment, read.block_class, bad);
        unreadable[bad.index] =
            bad.outcome == Outcome::propagated && bad.symptom == Symptom::read_error;
    }
    for (size_t index = 0; index < kSegmentBlocks; ++index) {
        if (!wanted[index]) {
            continue;
        }
        const DiskRead part = part_of(read, start + index * kBlockBytes, kBlockBytes);
        if (unreadable[index]) {
            throw Error(EIO, fmt::format("cannot read {} at byte {} of {}",
                                         name_of(read.block_class), part.offset, name()));
        }
        if (!state.changed[index]) {
            std::ranges::copy(
                work().block(index).subspan(part.offset % kBlockBytes, part.buffer.size()),
                part.buffer.begin());
        } else if (failures_of(0, [&] { disk_->read({&part, 1}); }) > 0) {
            read_again(part);
        }
    }
}

// Returns whether the disk then gives those bytes back. A flush that fails here may have been
// another write's, so it stops the disk as any other does.
bool GuardedDisk::rewrite(BlockClass block_class, uint64_t offset, std::span<const char> bytes) {
    std::string found(bytes.size(), '\0');
    try {
        disk_->write(std::array{DiskWrite{block_class, offset, bytes}});
        flush_disk();
        disk_->uncache({offset, bytes.size()});
        disk_->read(std::array{DiskRead{block_class, offset, found}});
    } catch (const Error&) {
        return false;
    }
    return std::ranges::equal(found, bytes);
}

void GuardedDisk::settle(uint64_t segment, BlockClass block_class, const BadBlock& bad) {
    const Response response = handler_->response_to(block_class);
    Fault fault{block_class, name(), segment * kSegmentBytes + bad.index * kBlockBytes, bad.symptom,
                bad.outcome};
    if (bad.outcome == Outcome::propagated) {
        give_up(block_class, fault.offset, bad.symptom);
        return;
    }
    const auto is_rewritten = [&] {
        return !is_stopped_ && rewrite(block_class, fault.offset, work().block(bad.index));
    };
    if (bad.outcome == Outcome::rebuilt && response.repair && access_ == Access::read_write) {
        if (is_rewritten()) {
            fault.outcome = Outcome::repaired;
        } else if (response.remap && disk_->shape().sparse && !is_stopped_) {
            disk_->discard({fault.offset, kBlockBytes});
            fault.outcome = is_rewritten() ? Outcome::remapped : fault.outcome;
        }
    }
    handler_->report(fault);
}

// What a change leaves of a block would otherwise be sealed as it is found.
void GuardedDisk::verify_edges(BlockClass block_class, DiskRange range) {
    std::array<char, kBlockBytes> block{};
    for (const uint64_t edge : {range.offset, range.offset + range.bytes}) {
        const uint64_t number = edge / kBlockBytes;
        {
            const std::shared_lock shared(transfers_);
            const std::scoped_lock lock(parity_mutex_);
            if (!parity_ || edge % kBlockBytes == 0 ||
                parity_->state_of(number / kSegmentBlocks).changed[number % kSegmentBlocks]) {
                continue;
            }
        }
        std::ignore = failures_of(0, [&] {
            read(std::array{DiskRead{block_class, number * kBlockBytes, block}});
        });
    }
}

// In a file, a block that has been punched out is given a new place when it is written.
void GuardedDisk::write_again(const DiskWrite& write) {
    const Response response = handler_->response_to(write.block_class);
    const auto transfer = [&] { disk_->write({&write, 1}); };
    Fault fault{write.block_class, name(), write.offset, Symptom::write_error, Outcome::retried};
    if (response.retries == 0 || failures_of(response.retries - 1, transfer) == response.retries) {
        const bool remaps = response.remap && disk_->shape().sparse;
        if (remaps) {
            disk_->discard({write.offset, write.bytes.size()});
        }
        if (!remaps || failures_of(0, transfer) > 0) {
            give_up(write.block_class, write.offset, Symptom::write_error);
            throw Error(EIO, fmt::format("cannot write {} at byte {} of {}",
                                         name_of(write.block_class), write.offset, name()));
        }
        fault.outcome = Outcome::remapped;
    }
    handler_->report(fault);
}

void GuardedDisk::write(std::span<const DiskWrite> batch) {
    require_running();
    std::vector<DiskRange> ranges;
    for (const DiskWrite& write : batch) {
        verify_edges(write.block_class,
                     ranges.emplace_back(DiskRange{write.offset, write.bytes.size()}));
    }
    const std::shared_lock shared(transfers_);
    if (parity_) {
        const std::scoped_lock lock(parity_mutex_);
        parity_->unseal(ranges);
    }
    if (failures_of(0, [&] { disk_->write(batch); }) > 0) {
        std::ranges::for_each(batch, [&](const DiskWrite& write) { write_again(write); });
    }
}

void GuardedDisk::flush_disk() {
    try {
        disk_->flush();
    } catch (const Error&) {
        give_up(BlockClass::superblock, 0, Symptom::flush_error);
        throw;
    }
}

// Shared with any flush of this class's own, which could take the report of a failure for itself.
void GuardedDisk::flush() {
    const std::shared_lock shared(transfers_);
    require_running();
    flush_disk();
}

// A failure only leaves the space in use.
void GuardedDisk::discard(DiskRange range) {
    verify_edges(BlockClass::small_data, range);
    const std::shared_lock shared(transfers_);
    try {
        require_running();
        if (parity_) {
            const std::scoped_lock lock(parity_mutex_);
            parity_->unseal({&range, 1});
        }
    } catch (const Error&) {
        return;
    }
    disk_->discard(range);
}

void GuardedDisk::shorten(uint64_t offset) {
    const std::unique_lock alone(transfers_);
    require_running();
    if (parity_ && disk_->shape().sparse) {
        parity_->shorten(offset);
    }
    disk_->shorten(offset);
}

bool GuardedDisk::seal(uint64_t end_bytes, Parity::Clock::time_point quiet_since) {
    const std::unique_lock alone(transfers_);
    if (!parity_ || is_stopped_ || access_ != Access::read_write) {
        return false;
    }
    const std::vector<uint64_t> segments = parity_->due(end_bytes, quiet_since);
    if (!segments.empty()) {
        flush_disk();
        parity_->seal(segments, work());
    }
    return !segments.empty() || !parity_->has_swept(end_bytes);
}

// A segment goes with the range that it starts in.
void GuardedDisk::scrub(DiskRange range) {
    constexpr BlockClass kClass = BlockClass::small_data;
    disk_->uncache(range);
    for (uint64_t segment = (range.offset + kSegmentBytes - 1) / kSegmentBytes;
         segment * kSegmentBytes < range.offset + range.bytes; ++segment) {
        const std::unique_lock alone(transfers_);
        if (!parity_) {
            return;
        }
        const Parity::State state = parity_->state_of(segment);
        const bool mends =
            access_ == Access::read_write && handler_->response_to(BlockClass::seal).repair;
        disk_->uncache({segment * kSegmentBytes, kSegmentBytes});
        if (mends) {
            parity_->check_records(segment);
        }
        parity_->prepare(segment, kClass, work());
        Blocks doubtful = state.changed;
        for (const BadBlock& bad :
             work().examine(work().all(), {&state.sums, 1},
                            handler_->response_to(kClass).redundancy, state.changed)) {
            settle(segment, kClass, bad);
            doubtful[bad.index] = bad.outcome == Outcome::propagated;
        }
        const Blocks wrong = work().with_wrong_parity(work().all() & ~work().groups_of(doubtful));
        if (wrong.any()) {
            if (mends) {
                work().write_parity(wrong);
                parity_->file().flush();
            }
            handler_->report({BlockClass::seal, parity_->file().name(), segment * kSegmentBytes,
                              Symptom::mismatch, mends ? Outcome::repaired : Outcome::propagated});
        }
    }
}

}  // namespace qufs::iron
