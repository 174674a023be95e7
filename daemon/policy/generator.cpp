// SPDX-License-Identifier: GPL-2.0-only
#include "policy/generator.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <optional>

#include "io/error.hpp"
#include "io/file.hpp"
#include "io/text.hpp"
#include "policy/digest.hpp"
#include "policy/file_state.hpp"
#include "policy/shared.hpp"

namespace qufs::policy {
namespace {

using namespace std::chrono_literals;

constexpr std::uint64_t kMebibyte = 1U << 20U;
constexpr std::uint64_t kPrefetchInputMaxBytes = kMebibyte / 4;
constexpr std::uint64_t kMemoryInputMaxBytes = 64 * kMebibyte;
constexpr std::uint64_t kPastMaxBytes = 256 * kMebibyte;
constexpr std::uint64_t kUncachedMaxBytes = 32 * kMebibyte;
constexpr std::size_t kUncachedMax = 256;
constexpr std::size_t kMergeableMax = 4096;
// An origin that changes under the generator is tried again, within both of these.
constexpr int kAttemptsMax = 3;
constexpr auto kRetryTime = 1s;

std::string describe(const Recipe& recipe) {
    Request request;
    request.settings = recipe.settings;
    request.argument = recipe.argument;
    return digest_of({recipe.plugin.name(), encode_frame(request)});
}

[[noreturn]] void decline() {
    throw Error(EAGAIN, "has not generated it ahead of use");
}

CachedFile label_of(const Recipe& recipe, std::uint64_t bytes) {
    return {recipe.path, std::string(trim(recipe.plugin.name() + ' ' + recipe.argument)),
            recipe.eviction, bytes};
}

Room room_for(const Recipe& recipe) {
    if (recipe.purpose != Purpose::kBackground) {
        return recipe.purpose == Purpose::kDemand ? Room::kAny : Room::kNothing;
    }
    return (recipe.flags & QUFS_CONTENT_SPARE) != 0 ? Room::kSpare : Room::kPeers;
}

bool falls_back(const Recipe& recipe) {
    return (recipe.flags & QUFS_CONTENT_FALL_BACK) != 0;
}

void copy(const Past& past, int file) {
    std::string buffer;
    for (std::uint64_t offset = 0; offset < past.size; offset += buffer.size()) {
        buffer.resize(std::min(kMebibyte, past.size - offset));
        past.read(offset, buffer);
        write_all(file, buffer, "the generator's input");
    }
}

}  // namespace

Generator::Generator(const Options& options, Cache& cache, Copies& copies)
    : options_(options), cache_(cache), copies_(copies), runner_(options, cache) {}

std::uint64_t Generator::variant_of(const Recipe& recipe) {
    return std::stoull(describe(recipe).substr(0, 16), nullptr, 16);
}

CacheKey Generator::key_of(const Recipe& recipe, struct stat origin) const {
    origin.st_dev = origin.st_dev == options_.lower_device ? 0 : origin.st_dev;
    return {digest_of({describe(recipe), recipe.origin_name, identity_of(origin)}),
            digest_of({recipe.plugin.build(), version_of(origin)})};
}

Whereabouts Generator::locate(const Recipe& recipe, const struct stat& origin) const {
    const CacheKey key = key_of(recipe, origin);
    if (cache_.has(key)) {
        return {QUFS_AT_HAND, 0};
    }
    if (failures_.find(key)) {
        return {QUFS_FAILED, 0};
    }
    const std::optional<Shared> shared = Shared::of(recipe, origin);
    if (const std::optional<std::uint64_t> size = shared ? shared->size() : std::nullopt) {
        return {QUFS_SHARED, *size};
    }
    const bool is_far = options_.server != nullptr && !copies_.has(origin);
    return {QUFS_ABSENT, is_far ? static_cast<std::uint64_t>(origin.st_size) : 0};
}

bool Generator::find(const Recipe& recipe, const CacheKey& key, Generated& result) {
    result.data = cache_.find(key, recipe.path);
    if (const auto failure = result.data ? std::nullopt : failures_.find(key)) {
        result.refusal = *failure;
        result.is_remembered = true;
    }
    result.lasts = result.data || result.is_remembered;
    return result.lasts;
}

// A slow link must not count against a generator's deadline.
Fd Generator::open_input(const Recipe& recipe, const struct stat& origin) {
    const bool is_far = options_.server != nullptr && !copies_.has(origin);
    Fd input = copies_.open(recipe.origin, origin, recipe.origin_name);
    if (!is_far) {
        return input;
    }
    outwait_server_tick();
    const auto size = static_cast<std::uint64_t>(origin.st_size);
    const Fd copy = runner_.scratch(size > kMemoryInputMaxBytes);
    try {
        download(options_, input.get(), 0, size, copy.get());
    } catch (const Error& error) {
        if (error.code() != ESTALE) {
            throw;
        }
        // It has changed, which the caller finds out by itself.
    }
    checked(::fchmod(copy.get(), 0444), "cannot offer its generator the input");
    return open_for_reading(copy.get(), recipe.origin_name);
}

bool Generator::make(const Recipe& recipe, const CacheKey& key, std::optional<Cache::Claim>& claim,
                     Generated& result) {
    result.is_new = true;
    if (const std::optional<Shared> shared = Shared::of(recipe, result.origin)) {
        if (Fd fetched = runner_.scratch(true); shared->fetch(options_, fetched.get())) {
            result.data = std::move(fetched);
            result.lasts = true;
            keep(recipe, key, result);
            return true;
        }
    }
    const bool is_settled = settle(result.origin);
    const Fd input = open_input(recipe, result.origin);
    const bool is_quiet = is_settled && !has_writers(input.get());
    if (!is_quiet) {
        if (recipe.purpose != Purpose::kDemand) {
            decline();
        }
        claim.reset();  // nothing will be kept, so nobody gains by waiting for it
    }
    static_cast<Output&>(result) = runner_.generate(recipe, input.get(), result.origin);

    const struct stat now =
        options_.server != nullptr ? fresh_stat_of(recipe.origin) : stat_of(recipe.origin);
    const bool is_unchanged = version_of(now) == version_of(result.origin);
    result.lasts = is_quiet && is_unchanged;
    if (result.lasts && claim) {
        keep(recipe, key, result);
    }
    return is_unchanged;
}

void Generator::keep(const Recipe& recipe, const CacheKey& key, Generated& result) {
    if (!result.data) {
        if (falls_back(recipe)) {
            failures_.add(key, {recipe.path, result.refusal}, true);
        }
        return;
    }
    failures_.remove(key.slot);
    if (Fd kept = cache_.insert(key, result.data.get(), label_of(recipe, 0), room_for(recipe))) {
        result.data = std::move(kept);
    } else if (recipe.purpose == Purpose::kBackground) {
        throw Error(ENOSPC, "made a file that the cache has no room for");
    } else if (has(recipe.flags, QUFS_CONTENT_DEFER)) {
        // It is too costly to be made again for every call.
        throw Error(EFBIG, "made a file that the cache has no room for; raise cache-size");
    }
}

Generated Generator::produce(const Recipe& recipe) {
    const bool is_prefetch = recipe.purpose == Purpose::kPrefetch;
    Generated result;
    result.origin = stat_of(recipe.origin);
    CacheKey key = key_of(recipe, result.origin);
    std::optional<Cache::Claim> claim;
    claim.emplace(cache_, key.slot, !is_prefetch, options_.on_slow_work);
    const Clock::time_point began = Clock::now();

    for (int attempt = 1;; ++attempt) {
        result = {};
        result.origin = stat_of(recipe.origin);
        key = key_of(recipe, result.origin);
        if (claim && find(recipe, key, result)) {
            return result;
        }
        const auto size = static_cast<std::uint64_t>(result.origin.st_size);
        if (is_prefetch && (size > kPrefetchInputMaxBytes ||
                            !cache_.has_room(label_of(recipe, size), Room::kNothing))) {
            decline();
        }
        if (room_for(recipe) == Room::kSpare &&
            !cache_.has_room(label_of(recipe, size), Room::kSpare)) {
            throw Error(ENOSPC, "has no spare room in the cache");
        }
        try {
            if (make(recipe, key, claim, result) || attempt == kAttemptsMax ||
                Clock::now() - began > kRetryTime) {
                return result;
            }
        } catch (const Error& error) {
            const bool is_put_off =
                error.code() == EAGAIN || error.code() == ECANCELED ||
                (recipe.purpose == Purpose::kBackground && error.code() == ENOSPC);
            if (falls_back(recipe) && !is_prefetch && !is_put_off) {
                failures_.add(key,
                              {recipe.path, fmt::format("policy {} {}", quote(recipe.plugin.name()),
                                                        error.what())},
                              false);
            }
            throw;
        }
    }
}

void Generator::offer(std::uint64_t variant, const Item& item) {
    const std::scoped_lock lock(mutex_);
    if (mergeable_.size() >= kMergeableMax) {
        mergeable_.erase(mergeable_.begin());
    }
    mergeable_.try_emplace(variant, item);
}

std::optional<Item> Generator::mergeable(std::uint64_t variant) {
    const std::scoped_lock lock(mutex_);
    const auto known = mergeable_.find(variant);
    return known == mergeable_.end() ? std::nullopt : std::optional(known->second);
}

Output Generator::merge(const Recipe& recipe, int edited) {
    Generated generated = produce(recipe);
    if (!generated.data) {
        return {{}, std::move(generated.refusal)};
    }
    // Bytes that are missing here would be missing from the origin afterwards.
    const Fd input = open_input(recipe, generated.origin);
    if (stat_of(input.get()).st_size != generated.origin.st_size) {
        return {{}, "the file has changed meanwhile"};
    }
    return runner_.merge(recipe, input.get(),
                         open_for_reading(generated.data.get(), recipe.origin_name).get(),
                         open_for_reading(edited, recipe.origin_name).get());
}

Generated Generator::produce(const Recipe& recipe, const Past& past) {
    const CacheKey key{digest_of({describe(recipe), recipe.origin_name, "past", past.identity}),
                       digest_of({recipe.plugin.build()})};
    const Cache::Claim claim(cache_, key.slot, true, options_.on_slow_work);
    Generated result;
    result.token = key.slot + key.version;
    result.data = find_past(key);
    if (result.data) {
        return result;
    }
    if (past.size > kPastMaxBytes) {
        result.refusal = fmt::format("it is over {} MiB", kPastMaxBytes / kMebibyte);
        return result;
    }

    pasts_.acquire();
    const std::unique_ptr<std::counting_semaphore<>, void (*)(std::counting_semaphore<>*)> turn(
        &pasts_, [](auto* pasts) { pasts->release(); });
    const Fd scratch = runner_.scratch(past.size > kMemoryInputMaxBytes);
    copy(past, scratch.get());
    const Fd input = open_for_reading(scratch.get(), recipe.origin_name);
    result.origin = stat_of(input.get());
    static_cast<Output&>(result) = runner_.generate(recipe, input.get(), result.origin);
    if (result.data) {
        keep_past(key, result.data);
    }
    return result;
}

Fd Generator::recall(std::string_view token) {
    if (token.size() != 2 * kDigestLength) {
        return {};
    }
    const CacheKey key{std::string(token.substr(0, kDigestLength)),
                       std::string(token.substr(kDigestLength))};
    const Cache::Claim claim(cache_, key.slot, true, options_.on_slow_work);
    return find_past(key);
}

Fd Generator::find_past(const CacheKey& key) {
    if (Fd cached = cache_.find(key)) {
        return cached;
    }
    const std::scoped_lock lock(mutex_);
    const auto found = std::ranges::find(uncached_, key.slot + key.version,
                                         &decltype(uncached_)::value_type::first);
    return found == uncached_.end() ? Fd() : open_for_reading(found->second.get(), "an output");
}

// The output is read by later requests, so it must be kept somewhere.
void Generator::keep_past(const CacheKey& key, Fd& output) {
    if (Fd cached = cache_.insert(key, output.get(), {}, Room::kAny)) {
        output = std::move(cached);
        return;
    }
    const std::scoped_lock lock(mutex_);
    uncached_.emplace_front(key.slot + key.version, open_for_reading(output.get(), "an output"));
    std::uint64_t bytes = 0;
    const auto excess =
        std::find_if(uncached_.begin() + 1, uncached_.end(), [&](const auto& entry) {
            bytes += std::max<std::uint64_t>(stat_of(entry.second.get()).st_size,
                                             kUncachedMaxBytes / kUncachedMax);
            return bytes > kUncachedMaxBytes;
        });
    uncached_.erase(excess, uncached_.end());
}

}  // namespace qufs::policy
