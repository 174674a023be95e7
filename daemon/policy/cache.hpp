// SPDX-License-Identifier: GPL-2.0-only
// Generated files, kept in one directory up to a size limit.
//
// A file is named SLOT-VERSION-DIGEST-SIZE. The slot says what was generated from which file, and
// holds one version of it. The name is the whole index, and nothing is ever synced: a file from an
// earlier run is compared with its digest before its first use, so a crash costs only regeneration.
// A file never changes once it is complete. Files with other names are left alone.
#pragma once

#include <condition_variable>
#include <cstdint>
#include <functional>
#include <list>
#include <mutex>
#include <set>
#include <string>
#include <unordered_map>

#include "io/fd.hpp"

namespace qufs::policy {

struct Statistics;

// Both are digests.
struct CacheKey {
    std::string slot;
    std::string version;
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

    // These two need the slot's claim. They return a read-only descriptor, or none.
    [[nodiscard]] Fd find(const CacheKey& key);
    // Keeps a copy of the file, unless there is no room to be had or the directory refuses it.
    [[nodiscard]] Fd insert(const CacheKey& key, int file, bool may_evict);

    // An empty file without a name: in memory, unless it may grow large and the directory will do.
    [[nodiscard]] Fd scratch(bool large) const;
    // Whether a file of this size could be kept without evicting another.
    [[nodiscard]] bool has_room(std::uint64_t size) const;

    // Evicts at once what no longer fits.
    void set_limit(std::uint64_t limit_bytes);
    void count_into(Statistics& statistics) const;

  private:
    struct Entry {
        CacheKey key;
        std::string digest;
        std::uint64_t size = 0;
        bool verified = false;

        [[nodiscard]] std::string name() const;
    };
    using Position = std::list<Entry>::iterator;

    void load();
    Fd write(const Entry& entry, int file) const;
    // These need the mutex.
    void add(Entry entry);
    void remove(const std::string& slot);
    bool evict_down_to(std::uint64_t bytes);

    const Fd directory_;
    const std::function<void()> on_eviction_;

    mutable std::mutex mutex_;
    std::condition_variable released_;
    std::set<std::string> claimed_;
    std::list<Entry> entries_;  // the least recently used first
    std::unordered_map<std::string, Position> slots_;
    std::uint64_t limit_bytes_;
    std::uint64_t bytes_ = 0;  // in whole blocks, with the files that are being written
    std::uint64_t hits_ = 0;
    std::uint64_t evictions_ = 0;
};

}  // namespace qufs::policy
