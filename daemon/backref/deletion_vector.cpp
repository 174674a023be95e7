// SPDX-License-Identifier: GPL-2.0-only
#include "backref/deletion_vector.hpp"

#include <algorithm>

namespace qufs::backref {

DeletionVector::DeletionVector(VarintReader& bytes) {
    for (size_t left = bytes.count(); left > 0; --left) {
        const auto file = bytes.next() != 0 ? std::optional(File{bytes.next()}) : std::nullopt;
        const uint64_t first = bytes.next();
        add({first, first + bytes.next()}, file);
    }
}

void DeletionVector::encode(std::string& bytes) const {
    put_varint(bytes, ends_.size());
    for (const auto& [start, end] : ends_) {
        put_varint(bytes, start.first ? 1 : 0);
        if (start.first) {
            put_varint(bytes, static_cast<uint64_t>(*start.first));
        }
        put_varint(bytes, start.second);
        put_varint(bytes, end - start.second);
    }
}

void DeletionVector::add(Blocks blocks, std::optional<File> file) {
    auto next = ends_.upper_bound({file, blocks.end});
    while (next != ends_.begin()) {
        const auto last = std::prev(next);
        if (last->first.first != file || last->second < blocks.first) {
            break;
        }
        blocks = {std::min(blocks.first, last->first.second), std::max(blocks.end, last->second)};
        next = ends_.erase(last);
    }
    ends_.emplace_hint(next, std::pair(file, blocks.first), blocks.end);
}

bool DeletionVector::overlaps(Blocks blocks, std::optional<File> file) const {
    auto last = ends_.lower_bound({file, blocks.end});
    if (last == ends_.begin()) {
        return false;
    }
    --last;
    return last->first.first == file && last->second > blocks.first;
}

bool DeletionVector::hides(const Reference& reference) const {
    return overlaps(reference.blocks(), std::nullopt) ||
           overlaps(reference.blocks(), reference.file);
}

}  // namespace qufs::backref
