// SPDX-License-Identifier: GPL-2.0-only
#include "policy/generator.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <optional>

#include "io/error.hpp"
#include "io/file.hpp"
#include "io/text.hpp"
#include "policy/digest.hpp"
#include "policy/file_state.hpp"

namespace qufs::policy {
namespace {

using namespace std::chrono_literals;

constexpr std::uint64_t kMebibyte = 1U << 20U;
constexpr std::uint64_t kPrefetchInputMaxBytes = kMebibyte / 4;
constexpr std::uint64_t kMemoryInputMaxBytes = 64 * kMebibyte;
constexpr std::uint64_t kPastMaxBytes = 256 * kMebibyte;
constexpr std::uint64_t kUncachedMaxBytes = 32 * kMebibyte;
constexpr std::size_t kUncachedMax = 256;
constexpr auto kPrefetchDeadline = 700ms;
// An origin that changes under the generator is tried again, within both of these.
constexpr int kAttemptsMax = 3;
constexpr auto kRetryTime = 1s;

std::string describe(const Recipe& recipe) {
    Request request;
    request.settings = recipe.settings;
    request.argument = recipe.argument;
    return digest_of({recipe.plugin.name(), encode_frame(request)});
}

[[noreturn]] void decline_prefetch() {
    throw Error(EAGAIN, "has not generated it ahead of use");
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

Generator::Generator(Options& options)
    : options_(options),
      cache_(std::move(options.cache_directory), options.cache_limit_bytes, options.on_eviction) {}

void Generator::run(const Recipe& recipe, int input, Generated& result) {
    const auto size = static_cast<std::uint64_t>(result.origin.st_size);
    Request request;
    request.operation = Operation::kGenerate;
    request.settings = recipe.settings;
    request.representations = {{recipe.origin_name, size}};
    request.name = recipe.origin_name;
    request.argument = recipe.argument;
    request.anonymous = true;

    // No more than a day, which also keeps a huge sparse file from overflowing the clock.
    const double allowance_ms = std::min(
        static_cast<double>(size) / kMebibyte * recipe.plugin.manifest().generate_ms_per_mib,
        86'400'000.0);
    const auto deadline =
        deadline_.load() + std::chrono::milliseconds(static_cast<long>(allowance_ms));
    Fd output = cache_.scratch(size > kMemoryInputMaxBytes);
    const std::array descriptors{input, output.get()};
    ++generations_;
    const Reply reply = recipe.plugin.call(
        request, {.deadline = recipe.prefetch ? std::min(deadline, kPrefetchDeadline) : deadline,
                  .heartbeat = options_.on_slow_work,
                  .descriptors = descriptors,
                  .subject = identity_of(result.origin),
                  .prefetch = recipe.prefetch});
    if (reply.status != Status::kDone) {
        result.refusal = printable(reply.reason);
        return;
    }
    // Only a memfd can be sealed. Either kind is copied before a second caller sees it.
    ::fcntl(output.get(), F_ADD_SEALS, F_SEAL_WRITE | F_SEAL_GROW | F_SEAL_SHRINK);
    result.data = std::move(output);
}

Generated Generator::produce(const Recipe& recipe) {
    const std::string description = describe(recipe);
    const std::string slot =
        digest_of({description, recipe.origin_name, identity_of(stat_of(recipe.origin))});
    std::optional<Cache::Claim> claim;
    claim.emplace(cache_, slot, !recipe.prefetch, options_.on_slow_work);
    const Clock::time_point began = Clock::now();

    for (int attempt = 1;; ++attempt) {
        Generated result;
        result.variant = std::stoull(description.substr(0, 16), nullptr, 16);
        result.origin = stat_of(recipe.origin);
        const std::string version = version_of(result.origin);
        const CacheKey key{slot, digest_of({recipe.plugin.build(), version})};
        if (claim && (result.data = cache_.find(key))) {
            result.lasts = true;
            return result;
        }

        const auto size = static_cast<std::uint64_t>(result.origin.st_size);
        if (recipe.prefetch && (size > kPrefetchInputMaxBytes || !cache_.has_room(size))) {
            decline_prefetch();
        }
        const Fd input = open_for_reading(recipe.origin, recipe.origin_name);
        const bool is_quiet = settle(result.origin) && !has_writers(input.get());
        if (!is_quiet) {
            if (recipe.prefetch) {
                decline_prefetch();
            }
            claim.reset();  // nothing will be kept, so nobody gains by waiting for it
        }
        run(recipe, input.get(), result);

        const bool is_unchanged = version_of(stat_of(recipe.origin)) == version;
        result.lasts = is_quiet && is_unchanged;
        if (result.lasts && result.data && claim) {
            if (Fd kept = cache_.insert(key, result.data.get(), !recipe.prefetch)) {
                result.data = std::move(kept);
            }
        }
        if (is_unchanged || attempt == kAttemptsMax || Clock::now() - began > kRetryTime) {
            return result;
        }
    }
}

Generated Generator::produce(const Recipe& recipe, const Past& past) {
    const CacheKey key{digest_of({describe(recipe), recipe.origin_name, "past", past.identity}),
                       digest_of({recipe.plugin.build()})};
    const Cache::Claim claim(cache_, key.slot, true, options_.on_slow_work);
    Generated result;
    result.token = key.slot + key.version;
    result.data = find(key);
    if (result.data) {
        return result;
    }
    if (past.size > kPastMaxBytes) {
        result.refusal = fmt::format("it is over {} MiB", kPastMaxBytes / kMebibyte);
        return result;
    }

    copies_.acquire();
    const std::unique_ptr<std::counting_semaphore<>, void (*)(std::counting_semaphore<>*)> turn(
        &copies_, [](auto* copies) { copies->release(); });
    const Fd scratch = cache_.scratch(past.size > kMemoryInputMaxBytes);
    copy(past, scratch.get());
    const Fd input = open_for_reading(scratch.get(), recipe.origin_name);
    result.origin = stat_of(input.get());
    run(recipe, input.get(), result);
    if (result.data) {
        keep(key, result.data);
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
    return find(key);
}

Fd Generator::find(const CacheKey& key) {
    if (Fd cached = cache_.find(key)) {
        return cached;
    }
    const std::scoped_lock lock(mutex_);
    const auto found = std::ranges::find(uncached_, key.slot + key.version,
                                         &decltype(uncached_)::value_type::first);
    return found == uncached_.end() ? Fd() : open_for_reading(found->second.get(), "an output");
}

// The output is read by later requests, so it must be kept somewhere.
void Generator::keep(const CacheKey& key, Fd& output) {
    if (Fd cached = cache_.insert(key, output.get(), true)) {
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

void Generator::set_limits(std::uint64_t cache_limit_bytes, std::chrono::milliseconds deadline) {
    deadline_ = deadline;
    cache_.set_limit(cache_limit_bytes);
}

void Generator::count_into(Statistics& statistics) const {
    cache_.count_into(statistics);
    statistics.generations = generations_;
}

}  // namespace qufs::policy
