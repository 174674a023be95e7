// SPDX-License-Identifier: GPL-2.0-only
#include "store/reader.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "io/error.hpp"

namespace qufs::store {
namespace {

// The disk gave the bytes, and they are wrong.
struct Mismatch : Error {
    using Error::Error;
};

}  // namespace

bool Reader::is_valid(Slot slot, const Onode& onode) const {
    return onode.generation != 0 &&
           onode.checksum == volume_.checksum_of(bytes_of(onode), layout_.onode_offset(slot)) &&
           layout_.admits(onode);
}

std::optional<Onode> Reader::onode(Slot slot) const {
    Onode onode;
    volume_.read(layout_, BlockClass::onode, layout_.onode_offset(slot), bytes_of(onode));
    return is_valid(slot, onode) ? std::optional(onode) : std::nullopt;
}

void Reader::read_slots(Slot first, std::span<Onode> onodes) const {
    ReadBatch batch;
    if (layout_.breed.large) {
        for (Onode& onode : onodes) {
            batch.add(layout_, BlockClass::onode, layout_.onode_offset(first++), bytes_of(onode));
        }
    } else if (!onodes.empty()) {
        batch.add(layout_, BlockClass::onode, layout_.onode_offset(first),
                  {reinterpret_cast<char*>(onodes.data()), onodes.size_bytes()});
    }
    volume_.read(batch);
}

Slots Reader::slots(Slot count) const {
    Slots slots{std::vector<Onode>(count), {}};
    try {
        read_slots(0, slots.onodes);
    } catch (const Error&) {
        const Slot step = layout_.breed.large ? 1 : kOnodesPerBlock;
        for (Slot first = 0; first < count; first += step) {
            const auto block =
                std::span(slots.onodes).subspan(first, std::min(step, count - first));
            try {
                read_slots(first, block);
            } catch (const Error& error) {
                slots.read_error = error.what();
                std::ranges::fill(std::as_writable_bytes(block), std::byte{0xff});
            }
        }
    }
    return slots;
}

std::vector<DiskRange> Reader::data_ranges(const PlacedOnode& object) const {
    if (object.onode.is_large()) {
        return {{layout_.onode_offset(object.slot) + kSmallBlockBytes, object.onode.encoded_bytes}};
    }
    std::vector<DiskRange> ranges;
    for (size_t index = 0; index < object.onode.extent_count; ++index) {
        const auto extent = object.onode.item<Extent>(index);
        ranges.push_back({layout_.data.offset + extent.offset, extent.bytes});
    }
    return ranges;
}

Buffer Reader::pieces(const PlacedOnode& object, size_t begin, size_t end) const {
    Buffer buffer(whole_blocks(end - begin), kSmallBlockBytes);
    volume_.read(layout_, BlockClass::large_data,
                 layout_.onode_offset(object.slot) + kSmallBlockBytes + begin, buffer.span());
    if (!matches(object.onode, buffer.span().first(end - begin), begin)) {
        throw_damaged(object.onode);
    }
    buffer.shorten(end - begin);
    return buffer;
}

Buffer Reader::encoded(const PlacedOnode& object) const {
    const Onode& onode = object.onode;
    if (onode.is_large()) {
        return pieces(object, 0, onode.encoded_bytes);
    }
    Buffer buffer(onode.encoded_bytes);
    if (onode.is_inline()) {
        std::copy_n(onode.body.data(), buffer.span().size(), buffer.span().data());
    } else {
        ReadBatch batch;
        size_t filled = 0;
        for (const DiskRange& range : data_ranges(object)) {
            batch.add(layout_, BlockClass::small_data, range.offset,
                      buffer.span().subspan(filled, range.bytes));
            filled += range.bytes;
        }
        volume_.read(batch);
    }
    if (!matches(onode, buffer.span())) {
        throw_damaged(onode);
    }
    return buffer;
}

std::string Reader::contents(const PlacedOnode& object, size_t offset, size_t length) const {
    const Onode& onode = object.onode;
    offset = std::min<size_t>(offset, onode.content_bytes);
    length = std::min<size_t>(length, onode.content_bytes - offset);
    if (onode.is_large() && onode.encoding == Encoding::raw) {
        const size_t begin = offset / kPieceBytes * kPieceBytes;
        const size_t end = std::min<size_t>(
            (offset + length + kPieceBytes - 1) / kPieceBytes * kPieceBytes, onode.content_bytes);
        return length == 0
                   ? ""
                   : std::string(pieces(object, begin, end).span().data() + (offset - begin),
                                 length);
    }
    std::optional<std::string> whole = decode(onode, encoded(object).span());
    if (!whole) {
        throw_damaged(onode);
    }
    return length == whole->size() ? std::move(*whole) : whole->substr(offset, length);
}

std::optional<std::string> Reader::large_contents(Slot slot, const Name& name) const {
    // Kept, since the pages of a new one would have to be faulted in for each read.
    thread_local const Buffer block(kSmallBlockBytes + kLargeBlockBytes, kSmallBlockBytes);
    try {
        volume_.read(layout_, BlockClass::large_data, layout_.onode_offset(slot), block.span());
    } catch (const Error&) {
        return std::nullopt;
    }
    const auto onode = record_at<Onode>(block.span());
    if (!is_valid(slot, onode) || onode.name != name) {
        return std::nullopt;
    }
    const std::span<const char> bytes = block.span().subspan(kSmallBlockBytes, onode.encoded_bytes);
    return matches(onode, bytes) ? decode(onode, bytes) : std::nullopt;
}

Reader::Condition Reader::examine(const PlacedOnode& object, Proof proof) const {
    const Onode& onode = object.onode;
    try {
        const bool intact =
            proof == Proof::checksum
                ? encoded(object).span().size() == onode.encoded_bytes
                : Name::of(onode.kind, contents(object, 0, kObjectBytesMax)) == onode.name;
        return intact ? Condition::intact : Condition::damaged;
    } catch (const Mismatch&) {
        return Condition::damaged;
    } catch (const Error& error) {
        if (error.code() == ENOMEM) {
            throw;
        }
        return Condition::unreadable;
    }
}

void Reader::throw_damaged(const Onode& onode) const {
    throw Mismatch(EIO, fmt::format("object {} in region {} of {} is damaged", onode.name.hex(),
                                    static_cast<unsigned>(layout_.id), volume_.disk().name()));
}

}  // namespace qufs::store
