// SPDX-License-Identifier: GPL-2.0-only
// The back-reference index: which files, in which snapshots, own a block. docs/formats/backref.md
// describes it.
//
// Every change belongs to the open CP, shows in queries at once, and is durable after commit(). A
// crash, or destroying the index, goes back to the last commit. Adding and removing references, and
// making and deleting snapshots and clones, do no I/O.
//
// A call that is refused changes nothing. After a change fails on the disk, every call throws until
// the index is opened again. Damage gives EUCLEAN, never a wrong answer. Not thread-safe.
#pragma once

#include <functional>

#include "backref/manifest.hpp"
#include "backref/merger.hpp"
#include "backref/write_store.hpp"

namespace qufs::backref {

struct Settings {
    // The blocks that a new index divides into its partitions. Later ones work too.
    uint64_t blocks = uint64_t{1} << 26;
    size_t cache_bytes = size_t{4} << 20;
};

struct Statistics {
    std::array<uint64_t, 3> records{};  // on disk, by Table
    uint64_t runs = 0;
    uint64_t bytes = 0;
};

class Index {
  public:
    // Returns whether to go on. It must not call the index, except for lines().
    using Visitor = std::function<bool(const Record&)>;

    // The disk is a sparse file: a blank one, or an index. `at` is the CP that the caller's own
    // state has, which is the last or the one before. Throws as load_manifest() does.
    explicit Index(std::shared_ptr<Disk> disk, const Settings& settings = {},
                   std::optional<Cp> at = std::nullopt);

    [[nodiscard]] Cp open_cp() const { return after(manifest_.cp); }
    [[nodiscard]] const Lines& lines() const { return manifest_.lines; }
    [[nodiscard]] Statistics statistics() const;
    // The rows that wait in memory, at 48 bytes each. The caller bounds them by committing.
    [[nodiscard]] size_t pending() const { return write_store_.size(); }

    // The line must not have this reference; finding out would take a read, so that is not checked.
    void add(const Reference& reference);
    // Likewise it must have it, as its own or by inheritance.
    void remove(const Reference& reference);

    // The line as it will be at the end of the open CP.
    Snapshot snapshot(Line line);
    void delete_snapshot(Snapshot snapshot);
    // The snapshot must have been committed.
    [[nodiscard]] Line clone(Snapshot base);
    void delete_clone(Line line);

    // Erases, from every line and snapshot, each extent that overlaps the blocks: of one file or
    // all.
    void erase(Blocks blocks, std::optional<File> file = std::nullopt);
    // Moves the extents in these blocks, with their past, to begin at `to`. Throws EINVAL if an
    // owned extent lies partly inside, and EEXIST if the destination has an owner.
    void relocate(Blocks from, uint64_t to);

    // `then` makes the caller's own state durable. Until it returns, the CP before can still be
    // opened.
    void commit(const std::function<void(Cp)>& then = {});

    // Joins each partition's runs into one of Combined and one of From, and purges what no snapshot
    // needs. The old runs' space is free after the next commit.
    void compact();
    // Likewise for the partition that most slows queries, if one does. Returns whether one did.
    bool compact_if_due();

    // Visits each reference that overlaps the blocks, by block, once for each line and span of CPs
    // in which a snapshot or a writable head has it. One that was inherited has no start.
    void find_owners(Blocks blocks, const Visitor& visit);
    // Likewise the rows of the join as they are, before inheritance and masking.
    void find_records(Blocks blocks, const Visitor& visit);

  private:
    class Change;

    void require_sound() const;
    void require_valid(const Reference& reference) const;
    template <typename Visit>
    void each_kin(Blocks blocks, Visit visit);
    void hide_in_runs(Blocks blocks, std::optional<File> file);
    void compact(size_t partition);

    Pages pages_;
    Manifest manifest_;
    WriteStore write_store_;
    Merger merger_{pages_};
    std::vector<Record> owners_;
    bool has_failed_ = false;
};

}  // namespace qufs::backref
