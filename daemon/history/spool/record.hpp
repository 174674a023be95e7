// SPDX-License-Identifier: GPL-2.0-only
// The records of uapi/qufs/spool.h, which says what they mean, in the machine's own form.
#pragma once

#include <cstdint>
#include <ctime>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "history/model/entry.hpp"
#include "io/time.hpp"
#include "qufs/spool.h"

namespace qufs::history {

enum class KeptId : uint64_t { none = 0 };

// SAVED, ZEROS, CLONED or UNSAVED.
[[nodiscard]] constexpr bool is_undo(qufs_record_type type) {
    return type >= QUFS_RECORD_SAVED && type <= QUFS_RECORD_UNSAVED;
}

// Holds only in this lower.
struct FileId {
    uint64_t inode = 0;
    uint32_t generation = 0;  // 0 if it is not known, as in what the live tree gives
    std::string handle;       // the type in two bytes and the handle; empty if the lower has none

    [[nodiscard]] static std::string pack_handle(uint16_t type, std::string_view bytes);
    // Compares what both know.
    [[nodiscard]] bool same_file(const FileId& other) const;
};

struct Record {
    qufs_record_type type{};
    uint16_t flags = 0;
    uint64_t position = 0;
    uint64_t end = 0;  // the next record's position
    int64_t time_ns = 0;
    uint32_t author = 0;
    FileId file;
    Attributes attributes;  // xattrs_known only if the record is "described" and has them
    timespec ctime_after{};
    timespec parent_mtime{};
    timespec other_parent_mtime{};
    uint64_t offset = 0;
    uint64_t length = 0;
    KeptId kept = KeptId::none;
    std::string path;
    std::string other;
    uint64_t data_position = 0;  // of a SAVED record's bytes, which stay on disk

    [[nodiscard]] bool has(unsigned flag) const { return (flags & flag) != 0; }
    [[nodiscard]] bool undoes() const { return is_undo(type); }
    // It stands in for one that a crash took, and has no room in the spool.
    [[nodiscard]] bool stands_in() const { return end == position; }
};

// What a removed file's kept link says of it: see QUFS_SPOOL_LABEL_PREFIX.
struct Label {
    int64_t ctime_ns = 0;
    uint64_t size = 0;
    std::string path;
    int64_t made_ns = 0;  // the symbolic link's own time
};

// What the `checksum` of a whole record should be.
[[nodiscard]] uint32_t record_checksum(std::string_view bytes);

// The size that this header claims, if it could be that of a record at this position.
[[nodiscard]] std::optional<size_t> record_size(std::string_view header, uint64_t position);

// Empty unless the bytes are exactly one sound record, with normal paths outside the state
// directory. Throws EPROTO for the MOUNT of a newer version, or a newer type.
[[nodiscard]] std::optional<Record> parse_record(std::string_view bytes, uint64_t position);

// Empty unless it is sound, and its path is as a record's must be.
[[nodiscard]] std::optional<Label> parse_label(std::string_view target);

// A QUFS_SPOOL_*_PREFIX and the number.
[[nodiscard]] std::string spool_file_name(std::string_view prefix, uint64_t number);

}  // namespace qufs::history
