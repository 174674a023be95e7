// SPDX-License-Identifier: GPL-2.0-only
#include "store/codec.hpp"

#include <zstd.h>

#include <algorithm>

#include "io/error.hpp"

namespace qufs::store {
namespace {

constexpr int kCompressionLevel = 3;

// Empty unless it saves a thirty-second. Valid until this thread's next call.
std::span<const char> compress(std::string_view contents) {
    thread_local const std::unique_ptr<ZSTD_CCtx, size_t (*)(ZSTD_CCtx*)> context(
        ::ZSTD_createCCtx(), ::ZSTD_freeCCtx);
    thread_local const Buffer scratch(kLargeBlockBytes);
    if (!context) {
        throw Error(ENOMEM, "cannot set up compression");
    }
    const size_t bytes = ::ZSTD_compressCCtx(context.get(), scratch.span().data(),
                                             contents.size() - contents.size() / 32,
                                             contents.data(), contents.size(), kCompressionLevel);
    return scratch.span().first(::ZSTD_isError(bytes) != 0 ? 0 : bytes);
}

std::span<const char> piece_at(std::span<const char> bytes, size_t offset) {
    return bytes.subspan(offset, std::min<size_t>(kPieceBytes, bytes.size() - offset));
}

}  // namespace

bool is_zero(std::span<const char> bytes) {
    return bytes.empty() ||
           (bytes[0] == 0 && std::memcmp(bytes.data(), bytes.data() + 1, bytes.size() - 1) == 0);
}

std::span<const char> Encoded::bytes() const {
    if (onode.is_inline()) {
        return std::span(onode.body).first(onode.encoded_bytes);
    }
    return data.span().subspan(onode.is_large() ? kSmallBlockBytes : 0, onode.encoded_bytes);
}

Encoded encode(const Name& name, Kind kind, std::string_view contents) {
    std::span<const char> packed;
    if (contents.size() > kInlineBytesMax) {
        packed = compress(contents);
    }
    Onode onode;
    onode.name = name;
    onode.kind = kind;
    onode.encoding = packed.empty() ? Encoding::raw : Encoding::zstd;
    onode.content_bytes = static_cast<uint32_t>(contents.size());
    return wrap(onode, packed.empty() ? std::span(contents) : packed);
}

Encoded wrap(const Onode& onode, std::span<const char> bytes) {
    Encoded object{onode, {}};
    object.onode.body = {};
    object.onode.extent_count = 0;
    object.onode.encoded_bytes = static_cast<uint32_t>(bytes.size());
    if (!object.onode.is_large()) {
        object.onode.data_checksum = crc32c(bytes);
        if (object.onode.is_inline()) {
            std::ranges::copy(bytes, object.onode.body.data());
        } else {
            object.data = Buffer(bytes.size());
            std::memcpy(object.data.span().data(), bytes.data(), bytes.size());
        }
        return object;
    }
    for (size_t offset = 0; offset < bytes.size(); offset += kPieceBytes) {
        object.onode.set_item<Le32>(offset / kPieceBytes, crc32c(piece_at(bytes, offset)));
    }
    object.data = Buffer(stored_bytes(object.onode), kSmallBlockBytes);
    const std::span<char> all = object.data.span();
    std::memset(all.data(), 0, kSmallBlockBytes);
    std::memset(all.last(kSmallBlockBytes).data(), 0, kSmallBlockBytes);
    // Not std::ranges::copy(), which GCC 12 turns into a loop over single bytes.
    std::memcpy(all.data() + kSmallBlockBytes, bytes.data(), bytes.size());
    return object;
}

bool matches(const Onode& onode, std::span<const char> bytes, size_t offset) {
    if (!onode.is_large()) {
        return crc32c(bytes) == onode.data_checksum;
    }
    for (size_t at = 0; at < bytes.size(); at += kPieceBytes) {
        if (crc32c(piece_at(bytes, at)) != onode.item<Le32>((offset + at) / kPieceBytes)) {
            return false;
        }
    }
    return true;
}

std::optional<std::string> decode(const Onode& onode, std::span<const char> bytes) {
    if (onode.encoding == Encoding::raw) {
        return std::string(bytes.data(), bytes.size());
    }
    thread_local const std::unique_ptr<ZSTD_DCtx, size_t (*)(ZSTD_DCtx*)> context(
        ::ZSTD_createDCtx(), ::ZSTD_freeDCtx);
    if (!context) {
        throw Error(ENOMEM, "cannot set up decompression");
    }
    std::string contents(onode.content_bytes, 0);
    if (::ZSTD_decompressDCtx(context.get(), contents.data(), contents.size(), bytes.data(),
                              bytes.size()) != contents.size()) {
        return std::nullopt;
    }
    return contents;
}

uint32_t stored_bytes(const Onode& onode) {
    if (onode.is_large()) {
        return kSmallBlockBytes + whole_blocks(onode.encoded_bytes);
    }
    return sizeof(Onode) + (onode.is_inline() ? 0 : uint32_t{onode.encoded_bytes});
}

}  // namespace qufs::store
