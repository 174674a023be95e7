// SPDX-License-Identifier: GPL-2.0-only
#include "iron/segment.hpp"

#include <endian.h>
#include <fmt/core.h>

#include <algorithm>
#include <bit>
#include <cstdlib>
#include <cstring>

#include "io/checksum.hpp"

namespace qufs::iron {
namespace {

void read(const Place& place, uint64_t offset, std::span<char> buffer) {
    place.disk->read(std::array{DiskRead{place.block_class, place.offset + offset, buffer}});
}

bool is_zero(std::span<const char> bytes) {
    return bytes.front() == 0 && std::memcmp(bytes.data(), bytes.data() + 1, bytes.size() - 1) == 0;
}

}  // namespace

Blocks blocks_between(uint64_t start, uint64_t end) {
    const uint64_t first = std::min<uint64_t>(start, kSegmentBytes) / kBlockBytes;
    const uint64_t after = (std::min<uint64_t>(end, kSegmentBytes) + kBlockBytes - 1) / kBlockBytes;
    return start >= end || first >= after
               ? Blocks()
               : ~Blocks() >> (kSegmentBlocks - (after - first)) << first;
}

std::string encode_sums(const Sums& sums, uint32_t seed) {
    std::string record;
    const auto append = [&](uint32_t value) {
        const uint32_t stored = htole32(value);
        record.append(reinterpret_cast<const char*>(&stored), sizeof(stored));
    };
    std::ranges::for_each(sums, append);
    append(crc32c(record, seed));
    return record;
}

std::optional<Sums> read_sums(Disk& disk, uint64_t offset, size_t blocks, uint32_t seed,
                              unsigned retries) {
    Sums sums(blocks + 1);
    const std::span record(reinterpret_cast<char*>(sums.data()), sums.size() * sizeof(uint32_t));
    if (failures_of(retries,
                    [&] {
                        read({&disk, BlockClass::seal, offset}, 0, record);
                    }) > retries ||
        crc32c(record.first(blocks * sizeof(uint32_t)), seed) != le32toh(sums.back())) {
        return std::nullopt;
    }
    sums.pop_back();
    std::ranges::transform(sums, sums.begin(), [](uint32_t sum) { return le32toh(sum); });
    return sums;
}

Segment::Segment()
    : blocks_(static_cast<char*>(std::aligned_alloc(kBlockBytes, kSegmentBytes)), std::free) {
    if (!blocks_) {
        throw_errno("cannot hold a segment", ENOMEM);
    }
}

void Segment::reset(const Shape& shape, const Place& data, const Place& parity, unsigned retries) {
    shape_ = shape;
    data_ = data;
    parity_ = parity;
    retries_ = retries;
    loaded_ = unreadable_ = {};
    fresh_parity_.resize(shape.parity_bytes());
    stored_parity_.resize(shape.parity_bytes());
}

Blocks Segment::groups_of(const Blocks& blocks) const {
    Blocks groups;
    for (size_t index = 0; index < shape_.blocks(); ++index) {
        if (blocks[index]) {
            groups.set(index % shape_.groups);
        }
    }
    for (size_t period = shape_.groups; period < kSegmentBlocks; period *= 2) {
        groups |= groups << period;
    }
    return groups & all();
}

std::span<char> Segment::block(size_t index) const {
    return {blocks_.get() + index * kBlockBytes,
            std::min(kBlockBytes, shape_.bytes - index * kBlockBytes)};
}

uint32_t Segment::sum_of(size_t index) const {
    return crc32c(block(index));
}

void Segment::supply(size_t index, std::span<const char> bytes) {
    char* start = block(index).data();
    std::fill(std::ranges::copy(bytes, start).out, start + kBlockBytes, 0);
    loaded_.set(index);
    unreadable_.reset(index);
}

// Whole blocks, as a direct read needs. The code takes what follows the last byte for zeros.
bool Segment::read_blocks(size_t first, size_t count) {
    const std::span buffer(block(first).data(), count * kBlockBytes);
    const bool is_read = failures_of(0, [&] { read(data_, first * kBlockBytes, buffer); }) == 0;
    std::ranges::fill(buffer.subspan(std::min(buffer.size(), shape_.bytes - first * kBlockBytes)),
                      0);
    return is_read;
}

void Segment::load(const Blocks& blocks) {
    const Blocks wanted = blocks & all() & ~loaded_;
    for (size_t first = 0, end = 0; first < shape_.blocks(); first = end + 1) {
        for (end = first; end < shape_.blocks() && wanted[end];) {
            ++end;
        }
        if (end > first && !read_blocks(first, end - first)) {
            for (size_t index = first; index < end; ++index) {
                unreadable_[index] = end == first + 1 || !read_blocks(index, 1);
            }
        }
    }
    loaded_ |= wanted;
}

bool Segment::is_right(size_t index, std::span<const Sums> copies) const {
    const uint32_t sum = sum_of(index);
    return std::ranges::any_of(copies, [&](const Sums& sums) { return sums[index] == sum; });
}

std::optional<BadBlock> Segment::judge(size_t index, std::span<const Sums> copies) {
    const auto is_good = [&] { return !unreadable_[index] && is_right(index, copies); };
    if (is_good()) {
        return std::nullopt;
    }
    const Symptom symptom = unreadable_[index] ? Symptom::read_error : Symptom::mismatch;
    for (unsigned retry = 0; retry < retries_; ++retry) {
        data_.disk->uncache({data_.offset + index * kBlockBytes, kBlockBytes});
        unreadable_[index] = !read_blocks(index, 1);
        if (is_good()) {
            return BadBlock{index, symptom, Outcome::retried};
        }
    }
    return BadBlock{index, symptom, Outcome::propagated};
}

std::vector<char*> Segment::shards_of(size_t group, char* parity) const {
    std::vector<char*> shards;
    for (size_t index = group; index < shape_.blocks(); index += shape_.groups) {
        shards.push_back(block(index).data());
    }
    for (size_t row = 0; row < shape_.parity; ++row) {
        shards.push_back(parity + (row * shape_.groups + group) * shape_.shard_bytes());
    }
    return shards;
}

Code& Segment::code_for(size_t data) {
    return codes_.try_emplace({data, shape_.parity}, data, shape_.parity).first->second;
}

// Tries each choice of parity blocks, until one gives the checksums.
void Segment::rebuild(size_t group, std::span<const Sums> copies, const Blocks& bad,
                      const Blocks& changed) {
    const size_t bytes = shape_.shard_bytes();
    const std::vector<char*> shards = shards_of(group, stored_parity_.data());
    const size_t members = shards.size() - shape_.parity;
    std::vector<size_t> sound;
    std::vector<size_t> wanted;
    for (size_t member = 0; member < members; ++member) {
        const size_t index = group + member * shape_.groups;
        if (!changed[index]) {
            (bad[index] ? wanted : sound).push_back(member);
        }
    }
    unsigned readable = 0;
    for (size_t row = 0; row < shape_.parity; ++row) {
        const std::span shard(shards[members + row], bytes);
        const auto transfer = [&] { read(parity_, shard.data() - stored_parity_.data(), shard); };
        readable |= failures_of(retries_, transfer) <= retries_ ? 1U << row : 0;
    }
    std::vector<char> results(wanted.size() * bytes);
    std::vector<char*> out;
    for (size_t at = 0; at < results.size(); at += bytes) {
        out.push_back(&results[at]);
    }
    for (unsigned rows = readable; rows != 0; rows = (rows - 1) & readable) {
        if (sound.size() + std::popcount(rows) != members) {
            continue;
        }
        std::vector<size_t> known = sound;
        for (unsigned rest = rows; rest != 0; rest &= rest - 1) {
            known.push_back(members + std::countr_zero(rest));
        }
        code_for(members).decode(shards, known, wanted, out, bytes);
        for (size_t each = 0; each < wanted.size(); ++each) {
            const size_t index = group + wanted[each] * shape_.groups;
            const std::span result(out[each], block(index).size());
            if (std::ranges::any_of(copies, [&, sum = crc32c(result)](const Sums& sums) {
                    return sums[index] == sum;
                })) {
                supply(index, result);
            }
        }
    }
}

std::vector<BadBlock> Segment::examine(const Blocks& blocks, std::span<const Sums> copies,
                                       bool rebuilds, const Blocks& changed) {
    std::vector<BadBlock> found;
    Blocks bad;
    const auto judge_all = [&](const Blocks& some) {
        load(some);
        for (size_t index = 0; index < shape_.blocks(); ++index) {
            if (const auto verdict = some[index] ? judge(index, copies) : std::nullopt) {
                found.push_back(*verdict);
                bad[index] = verdict->outcome != Outcome::retried;
            }
        }
    };
    judge_all(blocks & ~changed);
    if (bad.none() || !rebuilds) {
        return found;
    }
    const Blocks hurt = groups_of(bad);
    judge_all(hurt & ~blocks & ~changed);
    for (size_t group = 0; group < shape_.groups; ++group) {
        if (hurt[group]) {
            rebuild(group, copies, bad, changed);
        }
    }
    for (BadBlock& each : found) {
        if (bad[each.index] && !unreadable_[each.index] && is_right(each.index, copies)) {
            each.outcome = Outcome::rebuilt;
        }
    }
    return found;
}

// Returns the groups.
std::vector<size_t> Segment::encode(const Blocks& blocks) {
    const Blocks members = groups_of(blocks);
    load(members);
    std::vector<size_t> groups;
    for (size_t group = 0; group < shape_.groups; ++group) {
        if (members[group]) {
            const std::vector<char*> shards =
                shards_of(groups.emplace_back(group), fresh_parity_.data());
            code_for(shards.size() - shape_.parity).encode(shards, shape_.shard_bytes());
        }
    }
    return groups;
}

void Segment::reseal(Sums& sums, const Blocks& changed, bool had_shape) {
    const Blocks members = had_shape ? groups_of(changed) : all();
    sums.resize(shape_.blocks());
    load(members);
    std::ignore = examine(members, {&sums, 1}, had_shape, changed);
    for (size_t index = 0; index < shape_.blocks(); ++index) {
        if (!changed[index]) {
            continue;
        }
        for (unsigned retry = 0; unreadable_[index] && retry < retries_; ++retry) {
            unreadable_[index] = !read_blocks(index, 1);
        }
        if (unreadable_[index]) {
            throw Error(EIO, fmt::format("cannot read byte {} of {}",
                                         data_.offset + index * kBlockBytes, data_.disk->name()));
        }
        sums[index] = sum_of(index);
    }
    write_parity(members);
}

Blocks Segment::with_wrong_parity(const Blocks& blocks) {
    const size_t bytes = shape_.shard_bytes();
    const bool is_read = failures_of(0, [&] { read(parity_, 0, stored_parity_); }) == 0;
    Blocks wrong;
    for (const size_t group : encode(blocks)) {
        for (size_t row = 0; row < shape_.parity; ++row) {
            const size_t at = (row * shape_.groups + group) * bytes;
            const auto transfer = [&] { read(parity_, at, {&stored_parity_[at], bytes}); };
            if ((!is_read && failures_of(retries_, transfer) > retries_) ||
                std::memcmp(&stored_parity_[at], &fresh_parity_[at], bytes) != 0) {
                wrong.set(group);
            }
        }
    }
    return groups_of(wrong);
}

// The parity of holes is a hole.
void Segment::write_parity(const Blocks& blocks) {
    const size_t bytes = shape_.shard_bytes();
    const std::vector<size_t> groups = encode(blocks);
    std::vector<DiskWrite> writes;
    std::vector<DiskRange> holes;
    for (size_t row = 0; row < shape_.parity; ++row) {
        for (const size_t group : groups) {
            const size_t at = (row * shape_.groups + group) * bytes;
            const std::span<const char> shard(&fresh_parity_[at], bytes);
            const uint64_t offset = parity_.offset + at;
            if (bytes == kBlockBytes && offset % kBlockBytes == 0 && is_zero(shard)) {
                if (holes.empty() || holes.back().offset + holes.back().bytes != offset) {
                    holes.push_back({offset, 0});
                }
                holes.back().bytes += bytes;
            } else if (!writes.empty() &&
                       writes.back().offset + writes.back().bytes.size() == offset) {
                writes.back().bytes = {writes.back().bytes.data(),
                                       writes.back().bytes.size() + bytes};
            } else {
                writes.push_back({parity_.block_class, offset, shard});
            }
        }
    }
    for (const DiskRange& hole : holes) {
        parity_.disk->discard(hole);
    }
    if (failures_of(retries_, [&] { parity_.disk->write(writes); }) > retries_) {
        throw Error(EIO, "cannot write to " + parity_.disk->name());
    }
}

}  // namespace qufs::iron
