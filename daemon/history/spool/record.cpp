// SPDX-License-Identifier: GPL-2.0-only
#include "history/spool/record.hpp"

#include <endian.h>
#include <fmt/format.h>

#include <charconv>
#include <cstring>
#include <limits>

#include "io/checksum.hpp"
#include "io/error.hpp"
#include "io/path.hpp"

namespace qufs::history {
namespace {

constexpr size_t kRecordBytesMax = sizeof(qufs_record) + QUFS_RECORD_HANDLE_MAX +
                                   size_t{2} * QUFS_RECORD_PATH_MAX + QUFS_RECORD_DATA_MAX;
constexpr uint64_t kOffsetMax = std::numeric_limits<int64_t>::max();

template <typename Header>
Header header_of(std::string_view bytes) {
    Header header{};
    std::memcpy(&header, bytes.data(), sizeof header);
    return header;
}

std::string_view take(std::string_view& rest, size_t count) {
    const std::string_view taken = rest.substr(0, count);
    rest.remove_prefix(taken.size());
    return taken;
}

std::optional<int64_t> take_number(std::string_view& rest) {
    constexpr size_t kDigits = 16;
    const std::string_view digits = take(rest, kDigits);
    int64_t number = 0;
    const auto [end, error] = std::from_chars(digits.begin(), digits.end(), number, 16);
    return error == std::errc() && end == digits.end() && number >= 0 ? std::optional(number)
                                                                      : std::nullopt;
}

timespec time_of(const qufs_record_time& time) {
    return {static_cast<time_t>(le64toh(time.seconds)), le32toh(time.nanoseconds)};
}

Attributes attributes_of(const qufs_record_file& file) {
    return {.mode = le32toh(file.mode),
            .uid = le32toh(file.uid),
            .gid = le32toh(file.gid),
            .links = le32toh(file.links),
            .device = le32toh(file.device),
            .size = le64toh(file.size),
            .atime = time_of(file.atime),
            .mtime = time_of(file.mtime),
            .ctime = time_of(file.ctime),
            .xattrs = {},
            .xattrs_known = false};
}

bool parse_xattrs(std::string_view data, std::vector<Xattr>& xattrs) {
    while (data.size() >= sizeof(qufs_record_xattr)) {
        const auto header = header_of<qufs_record_xattr>(take(data, sizeof(qufs_record_xattr)));
        const size_t name_length = le32toh(header.name_length);
        const size_t value_length = le32toh(header.value_length);
        if (name_length + value_length > data.size()) {
            return false;
        }
        const std::string_view name = take(data, name_length);
        xattrs.push_back({std::string(name), std::string(take(data, value_length))});
    }
    return data.empty();
}

bool is_sound_path(std::string_view path) {
    if (path == "/") {
        return true;
    }
    if (!path.starts_with('/') || path.find('\0') != std::string_view::npos ||
        is_within(path, "/" QUFS_STATE_DIRECTORY)) {
        return false;
    }
    while (!path.empty()) {
        path.remove_prefix(1);
        const std::string_view name = take(path, path.find('/'));
        if (name.empty() || name == "." || name == "..") {
            return false;
        }
    }
    return true;
}

bool is_name(std::string_view path) {
    return path != "/" && is_sound_path(path);
}

// Checks what the record's type asks of it, and takes in its data.
bool complete(Record& record, std::string_view data) {
    const auto describe = [&] {
        record.attributes.xattrs_known = !record.has(QUFS_RECORD_NO_XATTRS);
        return parse_xattrs(data, record.attributes.xattrs);
    };
    if (record.attributes.size > kOffsetMax || record.offset > kOffsetMax ||
        record.length > kOffsetMax - record.offset) {
        return false;
    }
    switch (record.type) {
        case QUFS_RECORD_MOUNT:
        case QUFS_RECORD_UNMOUNT:
        case QUFS_RECORD_END:
        case QUFS_RECORD_ZEROS:
        case QUFS_RECORD_UNSAVED:
            return true;
        case QUFS_RECORD_BEGIN:
        case QUFS_RECORD_ATTRIBUTES:
            return (record.path.empty() || is_sound_path(record.path)) && describe();
        case QUFS_RECORD_SAVED:
            return data.size() == record.length;
        case QUFS_RECORD_CLONED:
            return record.kept != KeptId::none;
        case QUFS_RECORD_CREATE:
            return is_name(record.path);
        case QUFS_RECORD_LINK:
            return is_name(record.path) && (record.other.empty() || is_name(record.other));
        case QUFS_RECORD_REMOVE:
            return is_name(record.path) && describe();
        case QUFS_RECORD_RENAME:
            return is_name(record.path) && is_name(record.other);
    }
    return false;
}

}  // namespace

std::string FileId::pack_handle(uint16_t type, std::string_view bytes) {
    if (bytes.empty()) {
        return {};
    }
    return std::string{static_cast<char>(type), static_cast<char>(type >> 8U)}.append(bytes);
}

bool FileId::same_file(const FileId& other) const {
    return inode == other.inode &&
           (generation == 0 || other.generation == 0 || generation == other.generation) &&
           (handle.empty() || other.handle.empty() || handle == other.handle);
}

uint32_t record_checksum(std::string_view bytes) {
    bytes.remove_prefix(sizeof(qufs_record::checksum));
    return crc32c(bytes);
}

std::optional<size_t> record_size(std::string_view header, uint64_t position) {
    if (header.size() < sizeof(qufs_record)) {
        return std::nullopt;
    }
    const auto raw = header_of<qufs_record>(header);
    const size_t size = le32toh(raw.size);
    if (le64toh(raw.position) != position || size < sizeof raw || size > kRecordBytesMax ||
        size % QUFS_RECORD_ALIGNMENT != 0) {
        return std::nullopt;
    }
    return size;
}

std::optional<Record> parse_record(std::string_view bytes, uint64_t position) {
    if (record_size(bytes, position) != bytes.size()) {
        return std::nullopt;
    }
    const auto raw = header_of<qufs_record>(bytes);
    const uint16_t type = le16toh(raw.type);
    if (le32toh(raw.checksum) != record_checksum(bytes)) {
        return std::nullopt;
    }
    // The MOUNT that told the version may have been consumed.
    if (type > QUFS_RECORD_ATTRIBUTES) {
        throw Error(EPROTO, fmt::format("the spool has a record of type {}, which is from a newer "
                                        "format than this qufs reads",
                                        type));
    }
    if (type == QUFS_RECORD_MOUNT && le64toh(raw.offset) > QUFS_SPOOL_VERSION) {
        throw Error(EPROTO, fmt::format("the spool has format {}, and this qufs reads only {}",
                                        le64toh(raw.offset), QUFS_SPOOL_VERSION));
    }

    std::string_view rest = bytes.substr(sizeof raw);
    const size_t before_data =
        size_t{le16toh(raw.handle_length)} + le16toh(raw.path_length) + le16toh(raw.other_length);
    if (le16toh(raw.handle_length) > QUFS_RECORD_HANDLE_MAX ||
        before_data + le32toh(raw.data_length) > rest.size()) {
        return std::nullopt;
    }
    Record record{
        .type = static_cast<qufs_record_type>(type),
        .flags = le16toh(raw.flags),
        .position = position,
        .end = position + bytes.size(),
        .time_ns = static_cast<int64_t>(le64toh(raw.time_ns)),
        .author = le32toh(raw.author),
        .file = {le64toh(raw.file.inode), le32toh(raw.file.generation),
                 FileId::pack_handle(le16toh(raw.handle_type),
                                     take(rest, le16toh(raw.handle_length)))},
        .attributes = attributes_of(raw.file),
        .ctime_after = time_of(raw.ctime_after),
        .parent_mtime = time_of(raw.parent_mtime),
        .other_parent_mtime = time_of(raw.other_parent_mtime),
        .offset = le64toh(raw.offset),
        .length = le64toh(raw.length),
        .kept = KeptId{le64toh(raw.kept)},
        .path = std::string(take(rest, le16toh(raw.path_length))),
        .other = std::string(take(rest, le16toh(raw.other_length))),
        .data_position = position + sizeof raw + before_data,
    };
    if (!complete(record, take(rest, le32toh(raw.data_length)))) {
        return std::nullopt;
    }
    return record;
}

std::optional<Label> parse_label(std::string_view target) {
    const auto ctime_ns = take_number(target);
    const auto size = take_number(target);
    if (!ctime_ns || !size || !is_name(target)) {
        return std::nullopt;
    }
    return Label{*ctime_ns, static_cast<uint64_t>(*size), std::string(target)};
}

std::string spool_file_name(std::string_view prefix, uint64_t number) {
    return fmt::format("{}{:016x}", prefix, number);
}

}  // namespace qufs::history
