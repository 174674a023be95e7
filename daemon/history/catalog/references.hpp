// SPDX-License-Identifier: GPL-2.0-only
// Counts the references to each store object: from versions to roots, and from each object that is
// referred to, to its children. A second count, the summary, is of those that snapshots hold.
//
// A new reference counts at once. One that ends goes through two free logs: `drops`, in the order
// of the table of counts, and then if it was the last, `frees`, in the order of the disk. Until
// then the counts are too high, which is safe.
#pragma once

#include <atomic>

#include "freelog/free_log.hpp"
#include "history/catalog/ledgers.hpp"
#include "history/catalog/objects.hpp"
#include "history/catalog/owner_index.hpp"

namespace qufs::history {

// For the writer, with the catalog's lock, which these let go of while they use a disk.
class References {
  public:
    References(Catalog& catalog, store::Store& store, Ledgers ledgers);

    // Takes the logs and the index as the catalog has committed them, which must be durable.
    void open();
    // Makes them durable, and calls `commit` to do the same for the catalog.
    void commit_with(const std::function<void()>& commit);
    // Without batching a reference is dropped where it ends, and objects are freed as they came.
    void set_batching(bool batches) { batches_ = batches; }

    // Puts the row in the place of `old`, if there is one, and keeps all counts true.
    void put(VersionRow row, const std::optional<VersionRow>& old);
    void erase(const VersionRow& row);
    // A borrowed block has moved to the store.
    void note_stored(const store::Stored& stored);
    // Likewise for any that the store has kept from after the last commit, and will not get again.
    void note_stored_after(store::Generation committed);
    // Empties the summary at no cost. Each version is in it again once it has been put.
    void reset_summary();

    // Each applies this many entries at most, and returns how many. The second comes straight
    // after a durable commit.
    size_t apply_drops(size_t limit);
    size_t apply_frees(size_t limit);
    [[nodiscard]] const freelog::FreeLog& drops() const { return drops_.value(); }
    [[nodiscard]] const freelog::FreeLog& frees() const { return frees_.value(); }
    // Rises with each count that is changed, by which a caller bounds its step.
    [[nodiscard]] uint64_t work() const { return work_; }
    // Whether damage has taken entries of the logs, since the last call.
    [[nodiscard]] bool take_loss() {
        return drops_->take_lost() + frees_->take_lost() > 0 || std::exchange(has_lost_log_, false);
    }
    // What the logs will free, in part by estimate. Any thread may ask.
    [[nodiscard]] uint64_t pending_bytes() const { return pending_bytes_; }

    [[nodiscard]] OwnerIndex& index() { return index_; }
    // Whether the index has exactly the references of every version's tree. No drop may be pending.
    [[nodiscard]] bool index_agrees();
    // Counts and indexes everything afresh, and returns whether that changed no count. Objects may
    // then be orphans, whatever their generation.
    bool recount();

  private:
    [[nodiscard]] uint64_t fingerprint();
    [[nodiscard]] uint64_t summary_for(const VersionRow& row) const;
    void tally(const VersionRow& row, int64_t change);
    void count(const VersionRow& row);
    void discount(const VersionRow& row);
    void unhold(const VersionRow& row);
    void retain(const Part& part, Holder holder);
    void hold(const Part& part);

    void drop(const freelog::Entry& entry);
    void apply_unhold(ObjectRow object, const freelog::Entry& entry);
    void apply_release(ObjectRow object, const freelog::Entry& entry);
    void apply(const freelog::Entry& entry);
    void publish();

    Catalog& catalog_;
    store::Store& store_;
    Ledgers ledgers_;
    OwnerIndex index_;
    std::optional<freelog::FreeLog> drops_;
    std::optional<freelog::FreeLog> frees_;
    bool batches_ = true;
    bool has_lost_log_ = false;
    uint64_t work_ = 0;
    std::atomic<uint64_t> pending_bytes_ = 0;
};

// With its versions and attributes. It has no links left.
void erase_node(Catalog& catalog, References& references, const NodeRow& node);

// Whether a snapshot has a version of the file that borrows from it. Needs the lock.
[[nodiscard]] bool lends_to_snapshot(Catalog& catalog, NodeId node);

}  // namespace qufs::history
