// SPDX-License-Identifier: GPL-2.0-only
#include "policy/cache.hpp"

#include <fmt/core.h>
#include <sys/mman.h>
#include <sys/sendfile.h>

#include <charconv>

#include "io/error.hpp"
#include "io/file.hpp"
#include "io/text.hpp"
#include "policy/digest.hpp"
#include "policy/engine.hpp"
#include "policy/process.hpp"

namespace qufs::policy {
namespace {

// An empty file is charged too, so that the limit also bounds the number of files.
std::uint64_t charge_for(std::uint64_t size) {
    constexpr std::uint64_t kBlock = 4096;
    return std::max((size + kBlock - 1) / kBlock, std::uint64_t{1}) * kBlock;
}

bool is_digest(std::string_view text) {
    return text.size() == kDigestLength &&
           text.find_first_not_of("0123456789abcdef") == std::string_view::npos;
}

}  // namespace

Cache::Claim::Claim(Cache& cache, std::string slot, bool wait,
                    const std::function<void()>& heartbeat)
    : cache_(cache), slot_(std::move(slot)) {
    std::unique_lock lock(cache_.mutex_);
    const auto is_free = [&] { return !cache_.claimed_.contains(slot_); };
    if (!wait && !is_free()) {
        throw Error(EAGAIN, "is generating it for another caller");
    }
    while (!cache_.released_.wait_for(lock, kHeartbeat, is_free)) {
        if (heartbeat) {
            lock.unlock();
            heartbeat();
            lock.lock();
        }
    }
    cache_.claimed_.insert(slot_);
}

Cache::Claim::~Claim() {
    const std::scoped_lock lock(cache_.mutex_);
    cache_.claimed_.erase(slot_);
    cache_.released_.notify_all();
}

std::string Cache::Entry::name() const {
    return fmt::format("{}-{}-{}-{}", key.slot, key.version, digest, size);
}

Cache::Cache(Fd directory, std::uint64_t limit_bytes, std::function<void()> on_eviction)
    : directory_(std::move(directory)),
      on_eviction_(std::move(on_eviction)),
      limit_bytes_(limit_bytes) {
    if (directory_) {
        load();
    }
}

void Cache::load() {
    for (const DirectoryEntry& file : list_directory(directory_.get())) {
        const auto parts = split(file.name, "-");
        if (parts.size() != 4 || !std::all_of(parts.begin(), parts.begin() + 3, is_digest)) {
            continue;
        }
        Entry entry{{std::string(parts[0]), std::string(parts[1])}, std::string(parts[2])};
        std::from_chars(parts[3].begin(), parts[3].end(), entry.size);
        if (entry.name() == file.name) {
            remove(entry.key.slot);
            bytes_ += charge_for(entry.size);
            add(std::move(entry));
        }
    }
    evict_down_to(limit_bytes_);
}

void Cache::add(Entry entry) {
    const auto position = entries_.insert(entries_.end(), std::move(entry));
    slots_.emplace(position->key.slot, position);
}

void Cache::remove(const std::string& slot) {
    const auto found = slots_.find(slot);
    if (found == slots_.end()) {
        return;
    }
    const Position position = found->second;
    // If the directory has become read-only, the next run finds the file and accounts for it.
    ::unlinkat(directory_.get(), position->name().c_str(), 0);
    bytes_ -= charge_for(position->size);
    slots_.erase(found);
    entries_.erase(position);
}

bool Cache::evict_down_to(std::uint64_t bytes) {
    const std::uint64_t before = evictions_;
    for (; bytes_ > bytes && !entries_.empty(); ++evictions_) {
        remove(entries_.front().key.slot);
    }
    return evictions_ != before;
}

Fd Cache::find(const CacheKey& key) {
    std::unique_lock lock(mutex_);
    const auto found = slots_.find(key.slot);
    if (found == slots_.end()) {
        return {};
    }
    const Entry entry = *found->second;
    lock.unlock();

    Fd file;
    bool is_sound = false;
    try {
        if (entry.key.version == key.version) {
            file = open_at(directory_.get(), entry.name(), O_RDONLY | O_NOFOLLOW | O_NONBLOCK);
            is_sound = static_cast<std::uint64_t>(stat_of(file.get()).st_size) == entry.size &&
                       (entry.verified || digest_of_file(file.get()) == entry.digest);
        }
    } catch (const Error&) {
        is_sound = false;  // whatever is wrong with it, it can be generated again
    }

    lock.lock();
    if (!is_sound) {
        remove(key.slot);
        return {};
    }
    ++hits_;
    if (const auto still = slots_.find(key.slot); still != slots_.end()) {
        still->second->verified = true;
        entries_.splice(entries_.end(), entries_, still->second);
    }
    return file;
}

// Leaves nothing behind if it fails.
Fd Cache::write(const Entry& entry, int file) const {
    const std::string name = entry.name();
    Fd copy(
        ::openat(directory_.get(), name.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0400));
    off_t done = 0;
    const auto size = static_cast<off_t>(entry.size);
    while (copy && done<size&& ::sendfile(copy.get(), file, &done, size - done)> 0) {
    }
    const bool is_complete = copy && done == size && ::close(copy.release()) == 0;
    Fd kept(is_complete ? ::openat(directory_.get(), name.c_str(), O_RDONLY | O_CLOEXEC) : -1);
    if (!kept) {
        ::unlinkat(directory_.get(), name.c_str(), 0);
    }
    return kept;
}

Fd Cache::insert(const CacheKey& key, int file, bool may_evict) {
    const auto size = static_cast<std::uint64_t>(stat_of(file).st_size);
    const std::uint64_t charge = charge_for(size);
    if (!directory_) {
        return {};
    }
    Entry entry{key, digest_of_file(file), size, true};

    std::unique_lock lock(mutex_);
    remove(key.slot);
    if (charge > limit_bytes_) {
        return {};
    }
    // Going an eighth further than needed spreads the cost of on_eviction over many insertions.
    const std::uint64_t target = limit_bytes_ - charge;
    const bool evicted = may_evict && bytes_ > target && evict_down_to(target - target / 8);
    const bool fits = bytes_ <= target;
    bytes_ += fits ? charge : 0;
    lock.unlock();

    if (evicted && on_eviction_) {
        on_eviction_();
    }
    if (!fits) {
        return {};
    }
    Fd kept = write(entry, file);
    lock.lock();
    if (kept) {
        add(std::move(entry));
    } else {
        bytes_ -= charge;
    }
    return kept;
}

Fd Cache::scratch(bool large) const {
    if (large && directory_) {
        if (Fd file{::openat(directory_.get(), ".", O_TMPFILE | O_RDWR | O_CLOEXEC, 0600)}) {
            return file;
        }
    }
    return Fd(checked(::memfd_create("qufs-generated", MFD_CLOEXEC | MFD_ALLOW_SEALING),
                      "has no file for its output"));
}

bool Cache::has_room(std::uint64_t size) const {
    const std::scoped_lock lock(mutex_);
    return directory_ && bytes_ + charge_for(size) <= limit_bytes_;
}

void Cache::set_limit(std::uint64_t limit_bytes) {
    std::unique_lock lock(mutex_);
    limit_bytes_ = limit_bytes;
    const bool evicted = evict_down_to(limit_bytes);
    lock.unlock();
    if (evicted && on_eviction_) {
        on_eviction_();
    }
}

void Cache::count_into(Statistics& statistics) const {
    const std::scoped_lock lock(mutex_);
    statistics.cache_files = entries_.size();
    statistics.cache_bytes = bytes_;
    statistics.cache_limit_bytes = limit_bytes_;
    statistics.cache_hits = hits_;
    statistics.cache_evictions = evictions_;
}

}  // namespace qufs::policy
