// SPDX-License-Identifier: GPL-2.0-only
// Also has content.hpp's functions, so that the whole format is in one file.
#include "history/content/tree.hpp"

#include <endian.h>
#include <fmt/format.h>

#include <algorithm>
#include <limits>

#include "io/error.hpp"

namespace qufs::history {
namespace {

constexpr uint8_t kFormat = 1;
constexpr uint8_t kBorrows = 1U << 0U;
constexpr uint8_t kHeightMax = 32;
constexpr uint64_t kSizeMax = std::numeric_limits<int64_t>::max();

constexpr size_t kHeaderBytes = 3;  // format, flags, height
constexpr size_t kEntryBytes = sizeof(uint64_t) + store::Name::kBytes;

// About 38 entries, or 1.5 KiB: an edit writes a node or two at each height.
constexpr size_t kEntriesMin = 8;
constexpr size_t kEntriesMax = 96;
constexpr uint8_t kLastEntryMask = 31;

std::string header(uint8_t flags, uint8_t height) {
    return {static_cast<char>(kFormat), static_cast<char>(flags), static_cast<char>(height)};
}

void append_entry(std::string& bytes, uint64_t length, const store::Name& name) {
    const uint64_t little = htole64(length);
    bytes.append(reinterpret_cast<const char*>(&little), sizeof little).append(name.view());
}

Extent parse_entry(std::string_view bytes, uint64_t start, uint8_t height) {
    uint64_t little = 0;
    std::memcpy(&little, bytes.data(), sizeof little);
    return {start,
            le64toh(little),
            {store::Name::from(bytes.substr(sizeof little, store::Name::kBytes)), height}};
}

void refuse_newer(std::string_view bytes) {
    if (!bytes.empty() && static_cast<uint8_t>(bytes[0]) > kFormat) {
        throw Error(EPROTO, fmt::format("a version has format {}, and this qufs reads only {}",
                                        static_cast<uint8_t>(bytes[0]), kFormat));
    }
}

[[noreturn]] void throw_malformed(const Part& part) {
    throw Error(EIO, fmt::format("object {} is not the list that it should be", part.name.hex()));
}

std::vector<Extent> load(const store::Store& store, const Part& part, uint64_t start) {
    std::string bytes;
    try {
        bytes = store.get(part.name);
    } catch (const Error& error) {
        throw Error(error.code() == ENOENT ? EIO : error.code(), error.what());
    }
    refuse_newer(bytes);
    if (!bytes.starts_with(header(0, part.height)) || bytes.size() == kHeaderBytes ||
        (bytes.size() - kHeaderBytes) % kEntryBytes != 0) {
        throw_malformed(part);
    }
    std::vector<Extent> entries;
    for (size_t at = kHeaderBytes; at < bytes.size(); at += kEntryBytes) {
        const Extent entry = parse_entry(std::string_view(bytes).substr(at), start,
                                         static_cast<uint8_t>(part.height - 1));
        if (entry.length == 0 || entry.length > kSizeMax - start ||
            (entry.hole() ? part.height > 1
                          : part.height == 1 && entry.length > store::kObjectBytesMax)) {
            throw_malformed(part);
        }
        start = entry.end();
        entries.push_back(entry);
    }
    return entries;
}

}  // namespace

std::string Content::encode() const {
    std::string bytes = header(borrows ? kBorrows : 0, root.height);
    append_entry(bytes, size, root.name);
    return bytes;
}

Content Content::decode(std::string_view bytes) {
    refuse_newer(bytes);
    if (bytes.size() == kHeaderBytes + kEntryBytes) {
        const Extent root =
            parse_entry(bytes.substr(kHeaderBytes), 0, static_cast<uint8_t>(bytes[2]));
        const Content content{root.length, bytes[1] == kBorrows, root.part};
        const bool fits = root.part.height > 0
                              ? !root.hole() && root.length <= kSizeMax
                              : root.length <= (root.hole() ? kSizeMax : store::kObjectBytesMax);
        if (fits && root.part.height <= kHeightMax && content.encode() == bytes) {
            return content;
        }
    }
    throw Error(EINVAL, "the reference to a version's bytes is malformed");
}

std::vector<Part> children_of(const store::Store& store, const Part& part) {
    std::vector<Part> children;
    if (part.height > 0) {
        for (const Extent& entry : load(store, part, 0)) {
            if (!entry.hole() && std::ranges::find(children, entry.part) == children.end()) {
                children.push_back(entry.part);
            }
        }
    }
    return children;
}

TreeReader::TreeReader(const store::Store& store, const Content& content)
    : store_(store), root_{0, content.size, content.root}, nodes_(content.root.height) {}

Extent TreeReader::at(uint64_t offset, uint8_t height) {
    Extent extent = root_;
    while (extent.part.height > height) {
        std::vector<Extent>& node = nodes_[extent.part.height - 1U];
        if (node.empty() || node.front().start != extent.start) {
            node = load(store_, extent.part, extent.start);
        }
        if (node.back().end() != extent.end()) {
            throw_malformed(extent.part);
        }
        extent = *std::prev(std::ranges::upper_bound(node, offset, {}, &Extent::start));
    }
    return extent;
}

uint8_t TreeBuilder::open_height() const {
    const auto open = std::ranges::find_if(pending_, [](auto& node) { return !node.empty(); });
    return open == pending_.end() ? kHeightMax : static_cast<uint8_t>(open - pending_.begin());
}

void TreeBuilder::add(uint64_t length, Part part) {
    for (Extent entry{0, length, part};; entry = close(entry.part.height)) {
        pending_.resize(std::max<size_t>(pending_.size(), entry.part.height + 1U));
        std::vector<Extent>& node = pending_[entry.part.height];
        node.push_back(entry);
        const auto last_byte = static_cast<uint8_t>(entry.part.name.bytes.back());
        const bool last = (last_byte & kLastEntryMask) == kLastEntryMask;
        if (node.size() < (last ? kEntriesMin : kEntriesMax)) {
            return;
        }
    }
}

Extent TreeBuilder::close(uint8_t height) {
    Extent node{0, 0, {{}, static_cast<uint8_t>(height + 1)}};
    std::string bytes = header(0, node.part.height);
    for (const Extent& entry : pending_[height]) {
        append_entry(bytes, entry.length, entry.part.name);
        node.length += entry.length;
    }
    pending_[height].clear();
    node.part.name =
        store_.put(borrows_ ? store::Kind::checksums : store::Kind::manifest, bytes).name;
    return node;
}

Content TreeBuilder::finish() {
    for (size_t height = 0; height < pending_.size(); ++height) {
        if (height + 1 == pending_.size() && pending_[height].size() == 1) {
            const Extent& root = pending_[height].front();
            return {root.length, borrows_, root.part};
        }
        if (!pending_[height].empty()) {
            const Extent node = close(static_cast<uint8_t>(height));
            add(node.length, node.part);
        }
    }
    return {0, borrows_, {}};
}

}  // namespace qufs::history
