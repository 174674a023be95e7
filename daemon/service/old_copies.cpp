// SPDX-License-Identifier: GPL-2.0-only
#include "service/old_copies.hpp"

#include <algorithm>

#include "io/arithmetic.hpp"
#include "io/error.hpp"

namespace qufs::service {
namespace {

constexpr size_t kCopiesMax = 8;
constexpr size_t kHurtMax = 64;
constexpr size_t kOffsetsMax = 16;

std::vector<history::Version> latest(history::History& history, const std::string& path,
                                     size_t limit) {
    return history.log(path, minus(history.log(path, 0, 1).count, limit), limit).versions;
}

bool has(const history::Entry& entry, DiskRange range) {
    return entry.bytes == history::Bytes::readable &&
           entry.attributes.size >= range.offset + range.bytes;
}

std::optional<std::string> try_read(history::History& history, const history::Entry& entry,
                                    DiskRange range) {
    std::string bytes(range.bytes, '\0');
    try {
        history.read(entry.key, range.offset, std::as_writable_bytes(std::span(bytes)));
    } catch (const Error&) {
        return std::nullopt;
    }
    return bytes;
}

}  // namespace

std::vector<std::string> old_copies(history::History& history, const std::string& path,
                                    DiskRange range) {
    std::vector<std::string> copies;
    for (const history::Version& version : latest(history, path, kCopiesMax)) {
        if (auto bytes = has(version.entry, range) ? try_read(history, version.entry, range)
                                                   : std::nullopt) {
            copies.push_back(std::move(*bytes));
        }
    }
    return copies;
}

std::vector<history::StoredVersion> hurt_with(history::History& history, const std::string& path,
                                              std::span<const uint64_t> offsets) {
    const std::vector<history::Snapshot> snapshots = history.snapshots();
    const auto tried = offsets.first(std::min(offsets.size(), kOffsetsMax));
    std::vector<history::StoredVersion> hurt;
    for (const history::Version& version : latest(history, path, kHurtMax)) {
        if (std::ranges::none_of(tried, [&](uint64_t offset) {
                return has(version.entry, {offset, 1}) &&
                       !try_read(history, version.entry, {offset, 1});
            })) {
            continue;
        }
        hurt.push_back({version.path, version.time_ns, version.current, {}});
        for (const history::Snapshot& snapshot : snapshots) {
            if (snapshot.moment <= version.moment &&
                snapshot.time_ns >= version.time_ns.value_or(0)) {
                hurt.back().snapshots.push_back(snapshot.name);
            }
        }
    }
    return hurt;
}

}  // namespace qufs::service
