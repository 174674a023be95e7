// SPDX-License-Identifier: GPL-2.0-only
// What stands behind Store. Its members are defined by subject: store.cpp (objects), open.cpp,
// placement.cpp, writing.cpp, commit.cpp, clean.cpp, arrange.cpp, wipe.cpp and check.cpp.
//
// Invariants:
//  - A region is written to only while the superblock on disk has it open or damaged.
//  - The lookup table holds exactly the onodes that are written and not released.
//  - An object may have several copies: after a crash, while it moves, or if one is damaged.
//  - While a batch is in flight, nothing else is written, flushed or released.
//
// Locks: every change holds `writer_` throughout. Readers share `index_` throughout, and look only
// at the pending objects, the lookup table and the regions' layouts; so the writer holds `index_`
// just while it changes one of those, and never during I/O.
#pragma once

#include <atomic>
#include <list>
#include <map>
#include <mutex>
#include <set>
#include <shared_mutex>
#include <unordered_map>

#include "store/fair_shared_mutex.hpp"
#include "store/lookup_table.hpp"
#include "store/recovery.hpp"
#include "store/superblock.hpp"

namespace qufs::store {

class Store::Engine {
  public:
    Engine(std::shared_ptr<Disk> disk, const Options& options);
    Engine(const Engine&) = delete;
    Engine& operator=(const Engine&) = delete;
    ~Engine();

  private:
    friend class Store;

    using Objects = std::list<Encoded>;

    struct Copy {
        Region* region;
        PlacedOnode object;
    };

    struct Copies {
        std::vector<Copy> found;
        bool damaged_onode = false;  // which may have been another copy's
        std::string read_error;      // likewise
    };

    // Where objects may be placed.
    struct Aim {
        const Region* avoid = nullptr;
        size_t below = SIZE_MAX;  // a region's number
        bool fresh = false;       // only in space that has never been used
    };

    // Objects that have their places in the regions, and not yet in the lookup table.
    struct Flight {
        Objects objects;
        std::vector<Copy> placed;
        WriteBatch batch;
        std::future<void> writing;
    };

    // A closed region cannot change, so its figures are summed only when a state does.
    struct Census {
        Space closed;
        std::vector<const Region*> others;
    };

    // These need either lock.
    [[nodiscard]] Region& region(RegionId id) const { return *regions_[static_cast<size_t>(id)]; }
    [[nodiscard]] Reader reader(const Region& region) const { return {volume_, region.layout()}; }
    [[nodiscard]] Copies copies_of(const Name& name) const;
    [[nodiscard]] std::optional<Onode> intact_copy(const Name& name,
                                                   std::optional<OnodeId> except = {}) const;
    [[nodiscard]] const Encoded* pending(const Name& name) const;
    [[nodiscard]] ObjectInfo pending_info(const Encoded& object) const;

    // All the rest need `writer_`.
    struct Listing {
        std::vector<PlacedOnode> objects;
        std::string read_error;  // if some may be missing
    };
    [[nodiscard]] Listing objects_in(const Region& region) const;
    void release(Region& region, const PlacedOnode& object);
    [[nodiscard]] Space space();

    void install(std::unique_ptr<Region> region);
    void forget_entries(const Region& region);  // with `index_` too
    void drop_duplicates(Region& region, const std::vector<PlacedOnode>& objects);

    void place(const Objects& objects, const Aim& aim, Flight& flight);
    Region& choose_region(const Onode& onode, const Aim& aim);
    Region* choose_fresh_region(const Onode& onode);
    Region* format_region(Breed breed, size_t below);

    // Each takes back all of the places if it fails.
    void take_off(const Objects& objects, const Aim& aim, std::launch launch, Flight& flight);
    void land(Flight& flight);
    // Places and writes them all, or after ENOSPC none.
    void write_objects(const Objects& objects, const Aim& aim);
    void add_pending(Encoded object);
    bool remove_pending(const Name& name);
    void write_behind();
    bool catch_up();  // with write_behind(); false if there was no space, and they wait again
    void write_pending();

    void set_state(Region& region, RegionState state);
    void touch(Region& region);
    void publish_map();
    void sync();
    void commit();
    enum class Close { empty, idle, all };
    size_t checkpoint(Close close);  // returns the number of regions freed
    void checkpoint_if_due();

    size_t clean(uint64_t move_bytes_max);
    [[nodiscard]] bool is_worth_emptying(const Region& victim) const;
    void move(std::span<const Copy> objects, const Aim& aim);
    // Returns false if it ran out of room.
    bool empty_region(Region& victim, size_t below = SIZE_MAX);

    [[nodiscard]] std::vector<Copy> first_copies(std::span<const Name> names) const;
    [[nodiscard]] uint64_t count_extents(std::span<const Copy> objects) const;
    Gathered gather(std::span<const Name> names, bool dry_run);
    void shrink(Shrinking& progress);
    [[nodiscard]] Region* last_region() const;
    void wipe(RegionId id);

    CheckReport check();
    void repair(Region& region, uint64_t first_generation);

    mutable std::mutex writer_;
    mutable FairSharedMutex index_;
    Volume volume_;
    Superblock superblock_;
    std::vector<std::unique_ptr<Region>> regions_;  // empty where free
    LookupTable table_;
    std::optional<Census> census_;

    Objects pending_;  // without places, in the order of put()
    uint64_t pending_bytes_ = 0;
    uint64_t pending_content_bytes_ = 0;
    std::unique_ptr<Flight> flight_;
    std::unordered_map<Name, Objects::iterator, NameHash> pending_by_name_;  // in either list

    std::atomic<uint64_t> generation_ = 0;  // of what is written now
    bool map_changed_ = false;              // since the superblock was written
    std::set<RegionId> open_;               // in that state
    std::set<RegionId> touched_;            // in this generation
    std::map<Breed, RegionId> last_chosen_;
    std::map<Breed, RegionId> last_fresh_;
    uint64_t burst_bytes_ = 0;         // of the regions made in this generation
    uint64_t unsummarised_bytes_ = 0;  // what a recovery would have to verify
};

}  // namespace qufs::store
