// SPDX-License-Identifier: GPL-2.0-only
#include "iron/parity.hpp"

#include <algorithm>

namespace qufs::iron {
namespace {

constexpr Shape kShape{kSegmentBytes, kGroupsMax, 2};
constexpr uint64_t kStride = (2 + kGroupsMax * kShape.parity) * kBlockBytes;
constexpr size_t kLoadsMax = 1024;
constexpr size_t kBatchSegments = 8;

uint64_t record_offset(uint64_t segment, size_t copy) {
    return segment * kStride + copy * (kStride - kBlockBytes);
}

uint32_t seed_of(uint64_t segment) {
    constexpr uint32_t kFormat = 0x71667001;  // "qfp", 1
    return kFormat ^ static_cast<uint32_t>(segment << 8U);
}

}  // namespace

std::optional<Sums> Parity::read_record(uint64_t segment, size_t copy) const {
    return read_sums(*file_, record_offset(segment, copy), kSegmentBlocks, seed_of(segment),
                     handler_.response_to(BlockClass::seal).retries);
}

// Copies that differ come of a lost write, and neither can be believed. One alone is that too, if
// the other is blank.
Parity::State& Parity::load(uint64_t segment) {
    if (const auto known = states_.find(segment); known != states_.end()) {
        return known->second;
    }
    if (++loads_ > kLoadsMax) {
        std::erase_if(states_, [](const auto& each) { return !each.second.written_at; });
        loads_ = 0;
    }
    const std::optional<Sums> first = read_record(segment, 0);
    const std::optional<Sums> second = read_record(segment, 1);
    State state{.sums = {}, .changed = ~Blocks(), .is_recorded = segment * kStride < file_->end()};
    if (first && second ? first == second
                        : (first || second) && !is_blank(segment, first ? 1 : 0)) {
        state = {.sums = first ? *first : second.value(), .changed = {}, .is_recorded = true};
    }
    return states_.emplace(segment, std::move(state)).first->second;
}

bool Parity::is_blank(uint64_t segment, size_t copy) const {
    std::string record(kBlockBytes, '\0');
    const DiskRead read{BlockClass::seal, record_offset(segment, copy), record};
    return failures_of(0,
                       [&] {
                           file_->read({&read, 1});
                       }) == 0 &&
           record.find_first_not_of('\0') == std::string::npos;
}

void Parity::prepare(uint64_t segment, BlockClass block_class, Segment& work) const {
    work.reset(kShape, {data_.get(), block_class, segment * kSegmentBytes},
               {file_.get(), BlockClass::seal, segment * kStride + kBlockBytes},
               handler_.response_to(block_class).retries);
}

void Parity::write_records(uint64_t segment, const std::string& record) {
    const unsigned retries = handler_.response_to(BlockClass::seal).retries;
    for (const size_t copy : {0, 1}) {
        const DiskWrite write{BlockClass::seal, record_offset(segment, copy), record};
        const unsigned failures = failures_of(retries, [&] { file_->write({&write, 1}); });
        if (failures > 0) {
            handler_.report({BlockClass::seal, file_->name(), write.offset, Symptom::write_error,
                             failures > retries ? Outcome::propagated : Outcome::retried});
        }
        if (failures > retries) {
            throw Error(EIO, "cannot write to " + file_->name());
        }
    }
}

// Zeros over a hole would need space, so a record is first punched out.
void Parity::erase_records(uint64_t segment) {
    for (const size_t copy : {0, 1}) {
        file_->discard({record_offset(segment, copy), kBlockBytes});
    }
    if (!is_blank(segment, 0) || !is_blank(segment, 1)) {
        write_records(segment, std::string(kBlockBytes, '\0'));
    }
}

void Parity::unseal(std::span<const DiskRange> ranges) {
    const Clock::time_point now = Clock::now();
    for (const DiskRange& range : ranges) {
        const uint64_t end = range.offset + range.bytes;
        for (uint64_t segment = range.offset / kSegmentBytes; segment * kSegmentBytes < end;
             ++segment) {
            const uint64_t start = segment * kSegmentBytes;
            State& state = load(segment);
            state.written_at = now;
            if (state.is_recorded) {
                is_unflushed_ = true;
                erase_records(segment);
                state.is_recorded = false;
            }
            state.changed |= blocks_between(std::max(range.offset, start) - start, end - start);
        }
    }
    if (is_unflushed_) {
        file_->flush();
        is_unflushed_ = false;
    }
}

void Parity::shorten(uint64_t offset) {
    const uint64_t segments = (offset + kSegmentBytes - 1) / kSegmentBytes;
    if (const uint64_t end = data_->end(); offset < end) {
        unseal(std::array{DiskRange{offset, end - offset}});
        states_.erase(states_.lower_bound(segments), states_.end());
        file_->shorten(segments * kStride);
    }
}

std::vector<uint64_t> Parity::due(uint64_t end_bytes, Clock::time_point quiet_since) {
    constexpr size_t kSweepMax = 256;
    std::vector<uint64_t> segments;
    for (size_t seen = 0; seen < kSweepMax && swept_ * kSegmentBytes < end_bytes; ++seen) {
        if (State& state = load(swept_++); state.changed.any() && !state.written_at) {
            state.written_at = Clock::time_point::min();
        }
    }
    for (const auto& [segment, state] : states_) {
        if (segments.size() < kBatchSegments && state.written_at &&
            *state.written_at < quiet_since) {
            segments.push_back(segment);
        }
    }
    return segments;
}

bool Parity::has_swept(uint64_t end_bytes) const {
    return swept_ * kSegmentBytes >= end_bytes;
}

// The parity of a segment that fails is in doubt, so it starts afresh when it is next written.
void Parity::seal(std::span<const uint64_t> segments, Segment& work) {
    std::vector<std::pair<uint64_t, Sums>> sealed;
    for (const uint64_t segment : segments) {
        State& state = load(segment);
        if (std::exchange(state.is_recorded, false)) {
            erase_records(segment);
        }
        Sums sums = std::exchange(state.sums, {});
        const Blocks changed = std::exchange(state.changed, ~Blocks());
        state.written_at = Clock::now();
        prepare(segment, BlockClass::small_data, work);
        work.reseal(sums, changed, true);
        sealed.emplace_back(segment, std::move(sums));
    }
    file_->flush();
    for (auto& [segment, sums] : sealed) {
        State& state = load(segment);
        state.is_recorded = true;
        write_records(segment, encode_sums(sums, seed_of(segment)));
        state = {.sums = std::move(sums), .changed = {}, .is_recorded = true};
    }
    file_->flush();
}

void Parity::check_records(uint64_t segment) {
    const State& state = load(segment);
    file_->uncache({segment * kStride, kStride});
    for (const size_t copy : {0, 1}) {
        if (state.is_recorded && !state.sums.empty() && read_record(segment, copy) != state.sums) {
            write_records(segment, encode_sums(state.sums, seed_of(segment)));
            handler_.report({BlockClass::seal, file_->name(), record_offset(segment, copy),
                             Symptom::mismatch, Outcome::repaired});
        }
    }
}

}  // namespace qufs::iron
