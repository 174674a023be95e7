// SPDX-License-Identifier: GPL-2.0-only
#include "backref/leaf.hpp"

#include <algorithm>

namespace qufs::backref {
namespace {

// A record's first byte has a bit for each field that is not as expected. Those fields follow.
enum Surprise : uint8_t {
    kBlock = 1,
    kLength = 2,
    kFile = 4,
    kOffset = 8,
    kLine = 16,
    kFrom = 32,
    kTo = 64,
    kSameBlock = 128,
};

// Stands before a group's first record.
Record origin(uint64_t first) {
    return {.reference = {.block = first - 1}};
}

template <typename Number>
uint64_t plain(Number number) {
    return static_cast<uint64_t>(number);
}

// The next extent is expected to go on with the same file, or else to begin another.
uint64_t expected_offset(const Reference& last, bool is_new_file) {
    return is_new_file ? 0 : last.offset + last.length;
}

void put_record(std::string& bytes, const Record& record, const Record& before) {
    const Reference& now = record.reference;
    const Reference& last = before.reference;
    const size_t head = bytes.size();
    bytes += '\0';
    unsigned surprises = 0;
    const auto put = [&](Surprise field, uint64_t value, uint64_t expected) {
        if (value != expected) {
            surprises |= field;
            put_varint(bytes, zigzag(value - expected));
        }
    };
    if (now.block == last.block) {
        surprises |= kSameBlock;
    } else {
        put(kBlock, now.block, last.block + last.length);
    }
    put(kLength, now.length, last.length);
    put(kFile, plain(now.file), plain(last.file));
    put(kOffset, now.offset, expected_offset(last, now.file != last.file));
    put(kLine, plain(now.line), plain(last.line));
    put(kFrom, plain(record.from), plain(before.from));
    put(kTo, plain(record.to), plain(before.to));
    bytes[head] = static_cast<char>(surprises);
}

size_t decode_group(VarintReader bytes, uint64_t first, Blocks wanted,
                    std::span<Record, kGroupRecords> records) {
    Record record = origin(first);
    Reference& now = record.reference;
    size_t count = 0;
    while (bytes.left() > 0) {
        const unsigned surprises = bytes.byte();
        const auto get = [&](Surprise field, uint64_t expected) {
            return (surprises & field) != 0 ? expected + unzigzag(bytes.next()) : expected;
        };
        const uint64_t offset = expected_offset(now, (surprises & kFile) != 0);
        if ((surprises & kSameBlock) == 0) {
            now.block = get(kBlock, now.block + now.length);
        }
        if (now.block >= wanted.end) {
            break;
        }
        const uint64_t length = get(kLength, now.length);
        if (length == 0 || length > kLengthMax) {
            throw Error(EBADMSG, "a back reference has an impossible length");
        }
        now.length = static_cast<uint32_t>(length);
        now.file = File{get(kFile, plain(now.file))};
        now.offset = get(kOffset, offset);
        now.line = static_cast<Line>(get(kLine, plain(now.line)));
        record.from = Cp{get(kFrom, plain(record.from))};
        record.to = Cp{get(kTo, plain(record.to))};
        if (now.block + now.length > wanted.first) {
            if (count == kGroupRecords) {
                throw Error(EBADMSG, "a group of back references is too long");
            }
            records[count++] = record;
        }
    }
    return count;
}

}  // namespace

bool LeafWriter::add(std::span<const Record> group, size_t bytes_max) {
    constexpr size_t kSizeBytes = 2;
    const size_t groups_size = groups_.size();
    const size_t directory_size = directory_.size();
    Blocks span{group[0].reference.block, 0};
    const Record first = origin(span.first);
    const Record* before = &first;
    for (const Record& record : group) {
        put_record(groups_, record, *before);
        span.end = std::max(span.end, record.reference.blocks().end);
        before = &record;
    }
    put_varint(directory_, span.first - last_first_);
    put_varint(directory_, span.end - span.first);
    put_varint(directory_, groups_.size() - groups_size);
    if (kSizeBytes + directory_.size() + groups_.size() > bytes_max) {
        groups_.resize(groups_size);
        directory_.resize(directory_size);
        return false;
    }
    span_ = {directory_size == 0 ? span.first : span_.first, std::max(span_.end, span.end)};
    last_first_ = span.first;
    return true;
}

std::string LeafWriter::bytes() const {
    std::string bytes;
    put_varint(bytes, directory_.size());
    return bytes + directory_ + groups_;
}

LeafReader::LeafReader(std::string_view bytes)
    : groups_(bytes, kWhat), directory_(groups_.take(groups_.next()), kWhat) {}

size_t LeafReader::next(Blocks wanted, std::span<Record, kGroupRecords> records) {
    LeafReader rest = *this;  // a copy can live in registers
    size_t count = 0;
    while (count == 0 && rest.directory_.left() > 0 && rest.first_ < wanted.end) {
        rest.first_ += rest.directory_.next();
        const Blocks span{rest.first_, rest.first_ + rest.directory_.next()};
        const std::string_view group = rest.groups_.take(rest.directory_.next());
        if (span.overlaps(wanted)) {
            count = decode_group({group, kWhat}, span.first, wanted, records);
        }
    }
    *this = rest;
    return count;
}

}  // namespace qufs::backref
