// SPDX-License-Identifier: GPL-2.0-only
#include "service/view_word.hpp"

#include <fmt/core.h>

#include "io/error.hpp"
#include "io/text.hpp"
#include "io/time.hpp"
#include "service/history_protocol.hpp"
#include "service/snapshot_protocol.hpp"

namespace qufs::service {
namespace {

constexpr std::string_view kTimePrefix = "at-";
constexpr std::string_view kMomentPrefix = "at-moment-";
constexpr std::string_view kDeletedPrefix = "at-deleted-";
constexpr std::string_view kVersionPrefix = "at-version-";

template <typename Number>
std::optional<Number> number_after(std::string_view prefix, std::string_view word) {
    return word.starts_with(prefix) ? parse_number<Number>(word.substr(prefix.size()))
                                    : std::nullopt;
}

}  // namespace

ViewWord ViewWord::parse(std::string_view word) {
    if (word == kWordVersions) {
        return {.kind = Kind::versions};
    }
    if (word == kWordDeleted) {
        return {.deleted = true};
    }
    if (word.starts_with(kWordSnapshotPrefix) && word.size() > kWordSnapshotPrefix.size() &&
        word.find('/') == std::string_view::npos) {
        return {.snapshot = std::string(word.substr(kWordSnapshotPrefix.size()))};
    }
    if (const auto clone = number_after<uint64_t>(kWordBasePrefix, word)) {
        return {.snapshot = base_name(*clone), .is_base = true};
    }
    if (const auto time_ns = number_after<int64_t>(kWordInstantPrefix, word)) {
        return {.time_ns = time_ns};
    }
    for (const std::string_view prefix : {kMomentPrefix, kDeletedPrefix}) {
        if (const auto moment = number_after<int64_t>(prefix, word); moment && *moment >= 0) {
            return {.deleted = prefix == kDeletedPrefix, .moment = history::Moment{*moment}};
        }
    }
    const size_t dash = word.rfind('-');
    if (const auto number = number_after<uint64_t>(kVersionPrefix, word.substr(0, dash))) {
        return {.kind = Kind::version,
                .number = *number,
                .inode = parse_number<uint64_t>(word.substr(dash + 1)).value_or(0)};
    }
    if (word != kWordYesterday && !word.starts_with(kTimePrefix)) {
        throw Error(ENOENT, fmt::format("there is no view {}", quote(word)));
    }
    try {
        return {.time_ns = parse_time(word.substr(word == kWordYesterday ? 0 : kTimePrefix.size()),
                                      current_time_ns())};
    } catch (const Error& error) {
        throw Error(ENOENT, error.what());
    }
}

history::When ViewWord::when(history::History& history) const {
    if (!snapshot.empty()) {
        return {history.snapshot(snapshot).moment};
    }
    const history::Moment now = history.now();
    return {time_ns ? history.moment_at(*time_ns) : std::min(moment.value_or(now), now), deleted};
}

std::string pinned_word(history::When when) {
    return fmt::format("{}{}", when.deleted ? kDeletedPrefix : kMomentPrefix, when.moment.value);
}

std::string version_word(uint64_t number, uint64_t inode) {
    return fmt::format("{}{}-{}", kVersionPrefix, number, inode);
}

}  // namespace qufs::service
