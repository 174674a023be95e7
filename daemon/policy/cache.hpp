// SPDX-License-Identifier: GPL-2.0-only
// Generated files and copies of a server's files, kept in one directory up to a size limit.
//
// A generated file is named SLOT-VERSION-DIGEST-SIZE, and is never synced: one from an earlier run
// is compared with its digest before its first use, so a crash costs only regeneration. A copy is
// named SLOT-VERSION, as the module looks for it, and is synced before it gets that name. The names
// are the whole index, but for a label in an extended attribute. A file never changes once it is
// complete. Files with other names are left alone.
#pragma once

#include <condition_variable>
#include <functional>
#include <mutex>

#include "io/fd.hpp"
#include "policy/cache_index.hpp"

namespace qufs::policy {

struct Statistics;

// What a new file may displace. Pinned files stay in any case.
enum class Room : std::uint8_t {
    kAny,
    kPeers,  // files that are to be evicted no later than itself
    kNothing,
    kSpare,  // nothing, and a tenth of the disk stays free
};

// Thread-safe.
class Cache {
  public:
    // The sole right to look in one slot and to fill it.
    class Claim {
      public:
        // Without `wait`, throws Error(EAGAIN) if the slot is claimed.
        Claim(Cache& cache, std::string slot, bool wait, const std::function<void()>& heartbeat);
        Claim(const Claim&) = delete;
        Claim& operator=(const Claim&) = delete;
        ~Claim();

      private:
        Cache& cache_;
        std::string slot_;
    };

    // The directory may be no descriptor, and then nothing is kept.
    Cache(Fd directory, std::uint64_t limit_bytes, std::function<void()> on_eviction);

    // These return a read-only descriptor, or none.
    // `path` replaces the file's label, unless it is empty.
    [[nodiscard]] Fd find(const CacheKey& key, const std::string& path = {});
    // The next two need the slot's claim. This keeps a copy of the generated file, unless there is
    // no room to be had or the directory refuses it.
    [[nodiscard]] Fd insert(const CacheKey& key, int generated, CachedFile label, Room room);
    // Likewise for the label's number of bytes, which `fill` writes. It passes on what that throws.
    [[nodiscard]] Fd insert_copy(const CacheKey& key, CachedFile label, Room room,
                                 const std::function<void(int file)>& fill);

    [[nodiscard]] bool has(const CacheKey& key) const;
    [[nodiscard]] bool has_room(const CachedFile& label, Room room) const;
    [[nodiscard]] std::uint64_t limit_bytes() const;
    [[nodiscard]] int directory() const { return directory_.get(); }

    // As Engine's, by the paths of origins.
    [[nodiscard]] std::vector<CachedFile> list(const std::string& path) const;
    std::vector<CachedFile> drop(const std::string& path, bool even_if_pinned);
    void touch(const std::string& path);
    void set_pins(std::vector<std::string> paths);

    // Evicts at once what no longer fits, pinned files last.
    void set_limit(std::uint64_t limit_bytes);
    // Likewise this many bytes, of the files that are not pinned.
    void evict(std::uint64_t bytes);
    void count_into(Statistics& statistics) const;

  private:
    using Entry = CacheIndex::Entry;

    void load();
    [[nodiscard]] Fd store(Entry entry, Room room, const std::function<void(int file)>& fill);
    [[nodiscard]] Fd write(const Entry& entry, const std::function<void(int file)>& fill) const;
    // These need the mutex.
    [[nodiscard]] std::optional<Rank> highest_victim(const CachedFile& label, Room room) const;
    [[nodiscard]] bool fits(const CachedFile& label, Room room) const;
    void remove(const std::string& slot);
    void evict_down_to(std::uint64_t bytes, Rank highest);
    // Lets go of the lock, and tells of any files that have been removed.
    void announce(std::unique_lock<std::mutex>& lock);

    const Fd directory_;
    const std::function<void()> on_eviction_;

    mutable std::mutex mutex_;
    std::condition_variable released_;
    std::set<std::string> claimed_;
    CacheIndex index_;
    std::uint64_t limit_bytes_;
    std::uint64_t reserved_bytes_ = 0;  // for the files that are being written
    bool has_removed_ = false;
    std::uint64_t hits_ = 0;
    std::uint64_t evictions_ = 0;
};

}  // namespace qufs::policy
