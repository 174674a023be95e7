// SPDX-License-Identifier: GPL-2.0-only
// The object store: immutable objects, named by their contents, in self-contained regions.
// docs/formats/store.md has the format and the argument for its crash safety.
//
// After a crash, each put() and remove() from before the last sync() holds, and each later one
// holds entirely or not at all. The store counts no references, so its user should
//  - put(), sync(), and only then commit a reference to the object;
//  - commit the loss of the last reference, and only then remove(), again after a crash if need be;
//  - after a crash, look for orphans among the objects newer than the last sync() it committed.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "io/disk.hpp"
#include "store/name.hpp"

namespace qufs::store {

inline constexpr size_t kObjectBytesMax = size_t{512} << 10;

// Rises with each sync() that had work, and never repeats or falls, even across a crash.
enum class Generation : uint64_t {};
enum class RegionId : uint16_t {};

struct Options {
    Access access = Access::read_write;
    // For a new store: a power of two from 2 to 256 MiB, or 0 to suit the disk's size.
    uint32_t region_bytes = 0;
};

struct Stored {
    Name name;
    uint32_t stored_bytes = 0;  // what the object occupies: compressed, with its onode
    bool added = false;         // false if the store had an intact copy
};

struct ObjectInfo {
    Name name;
    Kind kind{};
    uint32_t bytes = 0;
    uint32_t stored_bytes = 0;
    Generation generation{};  // of the sync() that wrote it where it now is
};

struct Placement {
    RegionId region{};
    DiskRange region_range;
    DiskRange onode;
    std::vector<DiskRange> data;  // empty if the contents are inside the onode
};

struct Space {
    uint64_t objects = 0;
    uint64_t content_bytes = 0;   // before compression
    uint64_t stored_bytes = 0;    // the sum of the objects' stored_bytes
    uint64_t occupied_bytes = 0;  // of the disk: every block in use, metadata included
    uint64_t capacity_bytes = 0;  // as Disk::Shape gives it
    uint64_t end_bytes = 0;       // of the last region in use
    uint32_t region_bytes = 0;
    uint32_t regions = 0;          // in use
    uint32_t damaged_regions = 0;  // that opening set aside, until check() repairs them
};

// What gather() found and did. An extent here is a stretch that is read without a seek.
struct Gathered {
    uint64_t extents_before = 0;
    uint64_t extents_after = 0;
    uint64_t moved_bytes = 0;
};

// Where a series of calls to shrink() has got to.
struct Shrinking {
    enum class Phase { packing, lowering, done };

    Phase phase = Phase::packing;
    uint32_t region = 0;
    uint64_t moved_bytes = 0;
};

struct RegionDamage {
    RegionId region{};
    std::string cause;
    std::vector<Name> lost;     // objects whose onode is sound and whose contents are not
    uint64_t lost_unnamed = 0;  // objects known to be gone with their onodes; there may be more
};

struct Verified {
    uint64_t bytes = 0;
    std::vector<Name> damaged;
    uint64_t unnamed = 0;  // objects whose onodes are bad, and 1 for a bad head or summary
};

struct CheckReport {
    uint64_t objects = 0;  // that are intact
    uint64_t bytes = 0;    // of their contents
    bool superblock_damaged = false;
    std::vector<RegionDamage> regions;

    [[nodiscard]] bool clean() const { return !superblock_damaged && regions.empty(); }
};

// Thread-safe. Readers run beside each other and beside a writer's I/O; put() hashes and compresses
// in parallel; other changes take turns.
//
// Failures throw Error. After ENOSPC nothing is lost and the store stays usable: remove() and
// sync() free space even then. After any other failure to write, changes fail with EIO until the
// store is opened again, and reads go on. Changes to a read-only store fail with EROFS.
class Store {
  public:
    // Formats a blank disk, or recovers the regions that a crash left open; a read-only store does
    // that in memory. Leaves the disk untouched and throws EMEDIUMTYPE if it holds something else,
    // or EPROTONOSUPPORT if its format is newer. Damaged regions do not prevent opening.
    explicit Store(std::shared_ptr<Disk> disk, const Options& options = {});
    Store(const Store&) = delete;
    Store& operator=(const Store&) = delete;
    // Drops what was not synced, as a crash may. With nothing to drop, spares the next opening its
    // recovery.
    ~Store();

    // Adds the object unless an intact copy is there; a damaged copy is replaced. It can be read at
    // once, and is durable after sync(). Throws EFBIG past kObjectBytesMax.
    Stored put(Kind kind, std::string_view contents);

    // Verified contents. Throws ENOENT if there is no such object, and EIO if it is damaged.
    [[nodiscard]] std::string get(const Name& name) const;
    // The same for a range, which is cut short at the object's end.
    [[nodiscard]] std::string get(const Name& name, size_t offset, size_t length) const;

    // These read at most the onode, and do not verify the contents.
    [[nodiscard]] bool contains(const Name& name) const { return find(name).has_value(); }
    [[nodiscard]] std::optional<ObjectInfo> find(const Name& name) const;
    // Empty also for an object that is still waiting for its place.
    [[nodiscard]] std::optional<Placement> locate(const Name& name) const;

    // Rises with the place of the object's onode, and is 0 if it has none. Reads nothing, and so is
    // now and then another object's.
    [[nodiscard]] uint64_t address_of(const Name& name) const;
    // The objects with an onode or data in the range, as far as the end of its first region. Takes
    // that part off the range.
    [[nodiscard]] std::vector<ObjectInfo> objects_at(DiskRange& range) const;

    // The object is gone at once; its space is reused only after sync(). False if it was absent.
    bool remove(const Name& name);

    // Makes all earlier changes durable. Objects put later have a greater generation.
    Generation sync();

    // Visits, in no order, the objects of this kind (or all) whose generation is above `after`, and
    // reads only the regions that have such generations. The visitor may call the store; objects
    // that are added, removed or moved meanwhile may be missed or seen twice. Throws EIO if onodes
    // cannot be read, except in a region that is set aside as damaged.
    void for_each(std::optional<Kind> kind, Generation after,
                  const std::function<void(const ObjectInfo&)>& visit) const;

    // Syncs, empties the sparsest regions by moving up to this many bytes, and gives all free space
    // back to the disk. Returns the number of regions freed. Call it after many removals.
    size_t clean(uint64_t move_bytes_max);

    // The next three sync, and may be interrupted anywhere: a new copy is durable before the old
    // one is released.

    // Rewrites these objects end to end, if they are scattered. Absent ones are passed over. They
    // should have a few megabytes in all.
    Gathered gather(std::span<const Name> names, bool dry_run);
    // Deals with one region. Those with dead bytes are packed, then the last ones are moved into
    // earlier room, and then a file is cut off after the last that is left.
    void shrink(Shrinking& progress);
    // Overwrites with zeros whatever is no live object's in the region of this number. Returns
    // false past the last. Throws EIO if it cannot tell what is live.
    bool wipe(uint32_t region);

    // Reads the region of this number, and changes nothing. `prepare` is first told where it lies.
    // Empty past the last.
    [[nodiscard]] std::optional<Verified> verify(
        uint32_t number, const std::function<void(DiskRange)>& prepare) const;

    // Reads everything and compares each object with its name. The report includes the damage that
    // opening found. A writable store syncs first, and afterwards has dropped the lost objects and
    // rewritten the damaged metadata; a read-only one has dropped them in memory.
    CheckReport check();

    [[nodiscard]] Space space() const;

  private:
    class Engine;
    std::unique_ptr<Engine> engine_;
};

}  // namespace qufs::store
