// SPDX-License-Identifier: GPL-2.0-only
#include "policy/copies.hpp"

#include <array>
#include <cstdio>

#include "io/error.hpp"
#include "io/file.hpp"
#include "policy/file_state.hpp"

namespace qufs::policy {
namespace {

CacheKey key_of(const struct stat& origin) {
    using Number = unsigned long long;
    constexpr std::size_t kSlotLength = sizeof "copy-" - 1 + 16;
    std::array<char, 64> name{};
    std::snprintf(name.data(), name.size(), QUFS_COPY_NAME_FORMAT,
                  static_cast<Number>(origin.st_ino), static_cast<Number>(origin.st_size),
                  static_cast<Number>(ctime_ns_of(origin)));
    return {{name.data(), kSlotLength}, name.data() + kSlotLength + 1};
}

}  // namespace

void download(const Options& options, int from, std::uint64_t offset, std::uint64_t size, int to) {
    if (options.server != nullptr) {
        options.server->download(from, offset, size, to, options.on_slow_work);
    } else {
        append_range(from, offset, size, to);
    }
}

bool Copies::has(const struct stat& origin) const {
    return options_.server != nullptr && cache_.has(key_of(origin));
}

Fd Copies::open(int origin, const struct stat& status, const std::string& name) {
    Fd copy = options_.server != nullptr ? cache_.find(key_of(status)) : Fd();
    return copy ? std::move(copy) : open_for_reading(origin, name);
}

std::optional<std::uint64_t> Copies::fetch(int origin, CachedFile label, Room room) {
    if (options_.server == nullptr) {
        return std::nullopt;
    }
    const struct stat status = fresh_stat_of(origin);
    const CacheKey key = key_of(status);
    const Cache::Claim claim(cache_, key.slot, true, options_.on_slow_work);
    if (cache_.find(key, label.path)) {
        return std::nullopt;
    }
    const Fd input = open_for_reading(origin, label.path);
    const std::uint64_t size = label.bytes = status.st_size;
    const auto fill = [&](int file) {
        const bool is_settled = settle(status);
        outwait_server_tick();
        download(options_, input.get(), 0, size, file);
        if (!is_settled || version_of(fresh_stat_of(origin)) != version_of(status)) {
            throw Error(ESTALE, "it changed while it was copied");
        }
    };
    if (!cache_.insert_copy(key, std::move(label), room, fill)) {
        throw Error(ENOSPC, "the cache has no room for it");
    }
    return size;
}

}  // namespace qufs::policy
