// SPDX-License-Identifier: GPL-2.0-only
#include "record.hpp"

#include <dirent.h>
#include <sys/xattr.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <functional>

namespace qufs::differential {
namespace {

std::int64_t nanoseconds(const statx_timestamp& time) {
    return time.tv_sec * 1'000'000'000 + time.tv_nsec;
}

// A time that was set is exact. One from the clock is 1, which shows that the call updated it.
std::int64_t set_time(const statx_timestamp& time) {
    return time.tv_sec < kFirstClockSecond ? nanoseconds(time) : 1;
}

std::uint32_t digest(std::string_view bytes) {
    return static_cast<std::uint32_t>(std::hash<std::string_view>{}(bytes));
}

}  // namespace

void Record::add_bytes(std::string_view name, std::string_view bytes) {
    add(name, digest(bytes));
}

void Record::add_logical(const struct statx& status) {
    add("mask", status.stx_mask);
    add("mode", status.stx_mode);
    add("uid", status.stx_uid);
    add("gid", status.stx_gid);
    add("nlink", status.stx_nlink);
    add("size", S_ISDIR(status.stx_mode) ? 0 : status.stx_size);
    add("rdev", (status.stx_rdev_major << 20U) | status.stx_rdev_minor);
    add("blksize", status.stx_blksize);
    add("attributes", status.stx_attributes);
    add("attributes_mask", status.stx_attributes_mask);
    add("atime", set_time(status.stx_atime));
    add("mtime", set_time(status.stx_mtime));
}

void Record::add_physical(const struct statx& status) {
    add_logical(status);
    add("ino", status.stx_ino);
    add("exact_size", status.stx_size);
    add("blocks", status.stx_blocks);
    add("exact_atime", nanoseconds(status.stx_atime));
    add("exact_mtime", nanoseconds(status.stx_mtime));
    add("ctime", nanoseconds(status.stx_ctime));
    add("btime", nanoseconds(status.stx_btime));
    add("dio_mem_align", status.stx_dio_mem_align);
    add("dio_offset_align", status.stx_dio_offset_align);
}

void Record::add_listing(int directory, std::size_t buffer_size, std::string_view suffix) {
    alignas(dirent64) std::array<char, 4096> buffer;
    std::int64_t count = 0;
    std::int64_t sum = 0;
    ssize_t length = 0;
    while ((length = getdents64(directory, buffer.data(), std::min(buffer_size, buffer.size()))) >
           0) {
        for (ssize_t at = 0; at < length;) {
            const auto* entry = reinterpret_cast<const dirent64*>(&buffer.at(at));
            const std::string_view name(static_cast<const char*>(entry->d_name));
            if (name.ends_with(suffix)) {
                ++count;
                sum += digest(name) ^ entry->d_type;
            }
            at += entry->d_reclen;
        }
    }
    add_result("getdents", length);
    add("entries", count);
    add("names", sum);
}

void Record::add_xattrs(const std::string& path) {
    std::array<char, 512> names{};
    std::array<char, 512> value{};
    const ssize_t length = llistxattr(path.c_str(), names.data(), names.size());
    add_result("listxattr", length);
    std::int64_t sum = 0;
    for (ssize_t at = 0; at < length;) {
        const std::string_view name(&names.at(at));
        const ssize_t size = lgetxattr(path.c_str(), name.data(), value.data(), value.size());
        sum += digest(name) ^
               (size < 0 ? errno : digest({value.data(), static_cast<std::size_t>(size)}));
        at += std::ssize(name) + 1;
    }
    add("xattrs", sum);
}

std::string Record::describe() const {
    std::string text;
    for (const Fact& fact : facts_) {
        const char* error = fact.value < 0 && fact.value > -EHWPOISON
                                ? strerrorname_np(static_cast<int>(-fact.value))
                                : nullptr;
        text.append(" ").append(fact.name).append("=");
        text.append(error != nullptr ? error : std::to_string(fact.value));
    }
    return text;
}

}  // namespace qufs::differential
