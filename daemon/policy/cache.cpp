// SPDX-License-Identifier: GPL-2.0-only
#include "policy/cache.hpp"

#include <fmt/core.h>
#include <sys/statvfs.h>
#include <sys/xattr.h>

#include <charconv>

#include "io/error.hpp"
#include "io/file.hpp"
#include "io/text.hpp"
#include "policy/digest.hpp"
#include "policy/engine.hpp"
#include "policy/process.hpp"
#include "policy/waiting.hpp"

namespace qufs::policy {
namespace {

// A digit for the eviction, then the content, a NUL and the path.
constexpr const char* kLabel = "user.qufs.label";
constexpr std::string_view kPartial = "partial-";

std::string name_of(const CacheIndex::Entry& entry) {
    const std::string name = entry.key.slot + '-' + entry.key.version;
    return entry.digest.empty() ? name
                                : fmt::format("{}-{}-{}", name, entry.digest, entry.file.bytes);
}

std::optional<CacheIndex::Entry> parse_name(const std::string& name) {
    const auto parts = split(name, "-");
    const auto is_hex = [](std::size_t length) {
        return [=](std::string_view text) {
            return text.size() == length &&
                   text.find_first_not_of("0123456789abcdef") == std::string_view::npos;
        };
    };
    if (parts.size() != 4) {
        return std::nullopt;
    }
    CacheIndex::Entry entry;
    if (parts[0] == "copy" && std::all_of(parts.begin() + 1, parts.end(), is_hex(16))) {
        entry.key = {fmt::format("copy-{}", parts[1]), fmt::format("{}-{}", parts[2], parts[3])};
        std::from_chars(parts[2].begin(), parts[2].end(), entry.file.bytes, 16);
        entry.verified = true;
    } else if (std::all_of(parts.begin(), parts.begin() + 3, is_hex(kDigestLength))) {
        entry.key = {std::string(parts[0]), std::string(parts[1])};
        entry.digest = parts[2];
        std::from_chars(parts[3].begin(), parts[3].end(), entry.file.bytes);
    }
    return name_of(entry) == name ? std::optional(entry) : std::nullopt;
}

// A file system without extended attributes only forgets labels at a restart.
void write_label(int file, const CachedFile& label) {
    const std::string text =
        fmt::format("{}{}{}{}", label.eviction, label.content, '\0', label.path);
    ::fsetxattr(file, kLabel, text.data(), text.size(), 0);
}

void read_label(const std::string& path, CachedFile& label) {
    std::string text(2 * QUFS_PATH_MAX, '\0');
    text.resize(std::max<ssize_t>(::lgetxattr(path.c_str(), kLabel, text.data(), text.size()), 0));
    const std::size_t end = text.find('\0');
    if (end != std::string::npos && text[0] >= '0' && text[0] <= '0' + QUFS_EVICT_LAST) {
        label.eviction = text[0] - '0';
        label.content = text.substr(1, end - 1);
        label.path = text.substr(end + 1);
    }
}

bool leaves_disk_free(int directory, std::uint64_t bytes) {
    struct statvfs disk {};
    return ::fstatvfs(directory, &disk) == 0 &&
           disk.f_bavail * disk.f_frsize >= bytes + disk.f_blocks / 10 * disk.f_frsize;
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
    wait_with_heartbeat(cache_.released_, lock, kHeartbeat, heartbeat, is_free);
    cache_.claimed_.insert(slot_);
}

Cache::Claim::~Claim() {
    const std::scoped_lock lock(cache_.mutex_);
    cache_.claimed_.erase(slot_);
    cache_.released_.notify_all();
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
        if (std::optional<Entry> entry = parse_name(file.name)) {
            read_label(descriptor_path(directory_.get()) + '/' + file.name, entry->file);
            remove(entry->key.slot);
            index_.add(std::move(*entry));
        } else if (file.name.starts_with(kPartial) &&
                   parse_name(file.name.substr(kPartial.size()))) {
            ::unlinkat(directory_.get(), file.name.c_str(), 0);
        }
    }
    evict_down_to(limit_bytes_, Rank::kPinned);
    has_removed_ = false;
}

void Cache::remove(const std::string& slot) {
    if (index_.find(slot) != nullptr) {
        // If the directory has become read-only, the next run finds the file and accounts for it.
        ::unlinkat(directory_.get(), name_of(index_.take(slot)).c_str(), 0);
        has_removed_ = true;
    }
}

void Cache::evict_down_to(std::uint64_t bytes, Rank highest) {
    for (; index_.bytes() + reserved_bytes_ > bytes && index_.bytes(Rank::kFirst, highest) > 0;
         ++evictions_) {
        remove(index_.next_victim().key.slot);
    }
}

void Cache::announce(std::unique_lock<std::mutex>& lock) {
    const bool has_removed = std::exchange(has_removed_, false);
    lock.unlock();
    if (has_removed && on_eviction_) {
        on_eviction_();
    }
}

Fd Cache::find(const CacheKey& key, const std::string& path) {
    std::unique_lock lock(mutex_);
    const Entry* known = index_.find(key.slot);
    if (known == nullptr || known->key.version != key.version) {
        return {};
    }
    const Entry entry = *known;
    lock.unlock();

    Fd file;
    bool is_sound = false;
    try {
        file = open_at(directory_.get(), name_of(entry), O_RDONLY | O_NOFOLLOW | O_NONBLOCK);
        is_sound = static_cast<std::uint64_t>(stat_of(file.get()).st_size) == entry.file.bytes &&
                   (entry.verified || digest_of_file(file.get()) == entry.digest);
    } catch (const Error&) {
        is_sound = false;  // whatever is wrong with it, it can be made again
    }

    lock.lock();
    known = index_.find(key.slot);
    if (known != nullptr && known->key.version == key.version && !is_sound) {
        remove(key.slot);
    } else if (known != nullptr && known->key.version == key.version) {
        Entry used = index_.take(key.slot);
        used.verified = true;
        if (!path.empty() && std::exchange(used.file.path, path) != path) {
            write_label(file.get(), used.file);
        }
        index_.add(std::move(used));
        evict_down_to(limit_bytes_, Rank::kLast);  // a longer label may have cost a block
    }
    hits_ += is_sound ? 1 : 0;
    return is_sound ? std::move(file) : Fd();
}

std::optional<Rank> Cache::highest_victim(const CachedFile& label, Room room) const {
    if (room == Room::kNothing || room == Room::kSpare) {
        return std::nullopt;
    }
    return room == Room::kAny ? Rank::kLast : std::min(index_.rank_of(label), Rank::kLast);
}

bool Cache::fits(const CachedFile& label, Room room) const {
    const std::optional<Rank> highest = highest_victim(label, room);
    const std::uint64_t staying =
        index_.bytes() + reserved_bytes_ - (highest ? index_.bytes(Rank::kFirst, *highest) : 0);
    return directory_ && staying + CacheIndex::charge_for(label) <= limit_bytes_ &&
           (room != Room::kSpare || leaves_disk_free(directory_.get(), label.bytes));
}

// Leaves nothing behind if it fails.
Fd Cache::write(const Entry& entry, const std::function<void(int)>& fill) const {
    const int directory = directory_.get();
    const std::string name = name_of(entry);
    const std::string partial = std::string(kPartial) + name;
    try {
        const Fd file = open_at(directory, partial, O_WRONLY | O_CREAT | O_EXCL, 0600);
        write_label(file.get(), entry.file);
        fill(file.get());
        // The directory is what keeps others out. A generator's program reads this as a stranger.
        checked(::fchmod(file.get(), 0644), "cannot finish a file in the cache");
        checked(entry.digest.empty() ? ::fdatasync(file.get()) : 0, "cannot sync the cache");
        checked(::renameat(directory, partial.c_str(), directory, name.c_str()),
                "cannot name a file in the cache");
        return open_at(directory, name, O_RDONLY);
    } catch (...) {
        ::unlinkat(directory, partial.c_str(), 0);
        ::unlinkat(directory, name.c_str(), 0);
        throw;
    }
}

Fd Cache::store(Entry entry, Room room, const std::function<void(int)>& fill) {
    const std::uint64_t charge = CacheIndex::charge_for(entry.file);
    std::unique_lock lock(mutex_);
    remove(entry.key.slot);
    // What was made from the file that last had this path.
    for (const Entry* old :
         entry.file.path.empty() ? std::vector<const Entry*>() : index_.under(entry.file.path)) {
        if (old->file.content == entry.file.content) {
            remove(old->key.slot);
        }
    }
    const bool has_room = fits(entry.file, room);
    const std::optional<Rank> highest = highest_victim(entry.file, room);
    if (const std::uint64_t target = limit_bytes_ - charge;
        has_room && highest && index_.bytes() + reserved_bytes_ > target) {
        // Going an eighth further within a rank spreads the cost of on_eviction over many
        // insertions.
        evict_down_to(target - target / 8, index_.rank_of(index_.next_victim().file));
        evict_down_to(target, *highest);
    }
    reserved_bytes_ += has_room ? charge : 0;
    announce(lock);
    if (!has_room) {
        return {};
    }
    try {
        Fd kept = write(entry, fill);
        lock.lock();
        reserved_bytes_ -= charge;
        index_.add(std::move(entry));
        evict_down_to(limit_bytes_, Rank::kPinned);  // in case that has been lowered meanwhile
        return kept;
    } catch (...) {
        const std::scoped_lock again(mutex_);
        reserved_bytes_ -= charge;
        throw;
    }
}

Fd Cache::insert(const CacheKey& key, int generated, CachedFile label, Room room) {
    if (!directory_) {
        return {};
    }
    const std::uint64_t size = label.bytes = stat_of(generated).st_size;
    try {
        return store({key, std::move(label), digest_of_file(generated), true}, room,
                     [&](int file) { append_range(generated, 0, size, file); });
    } catch (const Error&) {
        return {};
    }
}

Fd Cache::insert_copy(const CacheKey& key, CachedFile label, Room room,
                      const std::function<void(int)>& fill) {
    return store({key, std::move(label), {}, true}, room, fill);
}

bool Cache::has(const CacheKey& key) const {
    const std::scoped_lock lock(mutex_);
    const Entry* entry = index_.find(key.slot);
    return entry != nullptr && entry->key.version == key.version;
}

bool Cache::has_room(const CachedFile& label, Room room) const {
    const std::scoped_lock lock(mutex_);
    return fits(label, room);
}

std::uint64_t Cache::limit_bytes() const {
    const std::scoped_lock lock(mutex_);
    return limit_bytes_;
}

std::vector<CachedFile> Cache::list(const std::string& path) const {
    const std::scoped_lock lock(mutex_);
    std::vector<CachedFile> files;
    for (const Entry* entry : index_.under(path)) {
        files.push_back(entry->file);
    }
    return files;
}

std::vector<CachedFile> Cache::drop(const std::string& path, bool even_if_pinned) {
    std::unique_lock lock(mutex_);
    std::vector<CachedFile> dropped;
    for (const Entry* entry : index_.under(path)) {
        if (even_if_pinned || !entry->file.is_pinned) {
            dropped.push_back(entry->file);
            remove(entry->key.slot);
        }
    }
    announce(lock);
    return dropped;
}

void Cache::touch(const std::string& path) {
    const std::scoped_lock lock(mutex_);
    for (const Entry* entry : index_.under(path)) {
        index_.add(index_.take(entry->key.slot));
    }
}

void Cache::set_pins(std::vector<std::string> paths) {
    const std::scoped_lock lock(mutex_);
    index_.set_pins(std::move(paths));
}

void Cache::set_limit(std::uint64_t limit_bytes) {
    std::unique_lock lock(mutex_);
    limit_bytes_ = limit_bytes;
    evict_down_to(limit_bytes, Rank::kPinned);
    announce(lock);
}

void Cache::evict(std::uint64_t bytes) {
    std::unique_lock lock(mutex_);
    evict_down_to(index_.bytes() - std::min(index_.bytes(), bytes), Rank::kLast);
    announce(lock);
}

void Cache::count_into(Statistics& statistics) const {
    const std::scoped_lock lock(mutex_);
    statistics.cache_files = index_.size();
    statistics.cache_bytes = index_.bytes() + reserved_bytes_;
    statistics.cache_pinned_bytes = index_.bytes(Rank::kPinned);
    statistics.cache_limit_bytes = limit_bytes_;
    statistics.cache_hits = hits_;
    statistics.cache_evictions = evictions_;
}

}  // namespace qufs::policy
