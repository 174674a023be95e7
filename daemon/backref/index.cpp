// SPDX-License-Identifier: GPL-2.0-only
#include "backref/index.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "backref/partition_writer.hpp"

namespace qufs::backref {
namespace {

// A partition is due for compaction at either. Each run costs a query a probe, and each deleted
// range costs every commit some bytes.
constexpr size_t kRunsMax = 64;
constexpr size_t kDeletedRangesMax = 1024;

Manifest open_manifest(Pages& pages, const Settings& settings, std::optional<Cp> at) {
    if (std::optional<Manifest> stored = load_manifest(pages, at)) {
        return std::move(*stored);
    }
    return {.partition_blocks =
                std::max<uint64_t>(std::min(settings.blocks, kBlockLimit) / kPartitions, 1)};
}

void require_blocks(Blocks blocks) {
    if (blocks.first >= blocks.end || blocks.end > kBlockLimit) {
        throw Error(EINVAL, fmt::format("blocks {} to {} are not a range that can be indexed",
                                        blocks.first, blocks.end));
    }
}

// Where an extent that overlaps the blocks can start.
Blocks starts_of(Blocks blocks) {
    return {blocks.first - std::min<uint64_t>(blocks.first, kLengthMax - 1), blocks.end};
}

// From 1 on, the partition is due.
size_t neglect(const std::vector<Run>& runs) {
    size_t ranges = 0;
    for (const Run& run : runs) {
        ranges += run.deleted.size();
    }
    return std::max(runs.size() / kRunsMax, ranges / kDeletedRangesMax);
}

}  // namespace

// A change that touches the disk. The index has failed unless it gets to done().
class Index::Change {
  public:
    explicit Change(Index& index) : index_(index) {
        index.require_sound();
        index.has_failed_ = true;
    }

    void done() { index_.has_failed_ = false; }

  private:
    Index& index_;
};

Index::Index(std::shared_ptr<Disk> disk, const Settings& settings, std::optional<Cp> at)
    : pages_(std::move(disk), settings.cache_bytes),
      manifest_(open_manifest(pages_, settings, at)) {}

void Index::require_sound() const {
    if (has_failed_) {
        throw Error(EIO, pages_.disk().name() + " must be opened again after its failure");
    }
}

Statistics Index::statistics() const {
    Statistics figures{.bytes = (kRootPages + manifest_.place.count) * kPageBytes};
    for (const std::vector<Run>& runs : manifest_.partitions) {
        figures.runs += runs.size();
        for (const Run& run : runs) {
            figures.records.at(static_cast<size_t>(run.table)) += run.records;
            for (const PageRange& range : run.pages) {
                figures.bytes += range.count * kPageBytes;
            }
        }
    }
    return figures;
}

void Index::require_valid(const Reference& reference) const {
    require_sound();
    require_blocks(reference.blocks());
    if (reference.length > kLengthMax) {
        throw Error(EINVAL, fmt::format("an extent of {} blocks is longer than the limit, {}",
                                        reference.length, kLengthMax));
    }
    manifest_.lines.require_writable(reference.line);
}

void Index::add(const Reference& reference) {
    require_valid(reference);
    write_store_.add(reference, open_cp());
}

void Index::remove(const Reference& reference) {
    require_valid(reference);
    write_store_.remove(reference, open_cp());
}

Snapshot Index::snapshot(Line line) {
    require_sound();
    manifest_.lines.add_snapshot({line, open_cp()});
    return {line, open_cp()};
}

void Index::delete_snapshot(Snapshot snapshot) {
    require_sound();
    manifest_.lines.remove_snapshot(snapshot);
}

Line Index::clone(Snapshot base) {
    require_sound();
    if (base.cp >= open_cp()) {
        throw Error(EINVAL, "a snapshot cannot be cloned before it is committed");
    }
    return manifest_.lines.add_clone(base);
}

void Index::delete_clone(Line line) {
    require_sound();
    manifest_.lines.remove_clone(line);
}

template <typename Visit>
void Index::each_kin(Blocks blocks, Visit visit) {
    require_sound();
    require_blocks(blocks);
    const Blocks starts = starts_of(blocks);
    const size_t last = manifest_.partition_of(starts.end - 1);
    for (size_t partition = manifest_.partition_of(starts.first); partition <= last; ++partition) {
        merger_.start(blocks);
        merger_.add(manifest_.partitions[partition]);
        if (write_store_.size() > 0) {
            const Blocks own = manifest_.blocks_of(partition);
            merger_.add(write_store_.starting_in(
                {std::max(own.first, starts.first), std::min(own.end, starts.end)}));
        }
        for (auto kin = merger_.next(); !kin.empty(); kin = merger_.next()) {
            if (!visit(kin)) {
                return;
            }
        }
    }
}

void Index::find_owners(Blocks blocks, const Visitor& visit) {
    each_kin(blocks, [&](std::span<const Record> kin) {
        manifest_.lines.find_owners(kin, owners_);
        return std::ranges::all_of(owners_, std::cref(visit));
    });
}

void Index::find_records(Blocks blocks, const Visitor& visit) {
    each_kin(blocks, [&](std::span<const Record> kin) {
        return std::ranges::all_of(kin, std::cref(visit));
    });
}

void Index::hide_in_runs(Blocks blocks, std::optional<File> file) {
    for (std::vector<Run>& runs : manifest_.partitions) {
        for (Run& run : runs) {
            if (run.may_overlap(blocks, pages_)) {
                run.deleted.add(blocks, file);
            }
        }
    }
}

void Index::erase(Blocks blocks, std::optional<File> file) {
    require_blocks(blocks);
    Change change(*this);
    hide_in_runs(blocks, file);
    write_store_.erase_if([&](const Reference& reference) {
        return reference.blocks().overlaps(blocks) && (!file || reference.file == *file);
    });
    change.done();
}

void Index::relocate(Blocks from, uint64_t to) {
    require_blocks(from);
    const Blocks destination{to, to + (from.end - from.first)};
    require_blocks(destination);
    if (destination.overlaps(from)) {
        throw Error(EINVAL, "blocks cannot be moved onto themselves");
    }
    find_owners(destination, [](const Record& owner) -> bool {
        throw Error(EEXIST,
                    fmt::format("the extent at block {} is in the way", owner.reference.block));
    });
    for (const uint64_t edge : {from.first, from.end - 1}) {
        find_owners({edge, edge + 1}, [&](const Record& owner) {
            if (!from.contains(owner.reference.blocks())) {
                throw Error(EINVAL, fmt::format("the extent at block {} can only be moved whole",
                                                owner.reference.block));
            }
            return true;
        });
    }
    erase(destination);

    // The open CP's rows stay in the write store, where they can still be cancelled.
    Change change(*this);
    PartitionWriter writer(pages_, manifest_, Table::combined);
    for (std::vector<Run>& runs : manifest_.partitions) {
        merger_.start(from);
        merger_.add(runs);
        for (auto kin = merger_.next(); !kin.empty(); kin = merger_.next()) {
            for (Record record : kin) {
                if (from.contains(record.reference.blocks())) {
                    record.reference.block += to - from.first;
                    writer.add(record);
                }
            }
        }
    }
    hide_in_runs(from, std::nullopt);
    std::move(writer).finish();
    write_store_.relocate(from, to);
    write_store_.erase_if(
        [&](const Reference& reference) { return reference.blocks().overlaps(from); });
    change.done();
}

void Index::commit(const std::function<void(Cp)>& then) {
    Change change(*this);
    PartitionWriter writer(pages_, manifest_, Table::to);
    for (const Record& row : write_store_.starting_in({})) {
        writer.add(row);
    }
    std::move(writer).finish();
    write_store_.clear();
    manifest_.cp = open_cp();
    store_manifest(pages_, manifest_);
    if (then) {
        then(manifest_.cp);
    }
    pages_.release();
    change.done();
}

void Index::compact(size_t partition) {
    Change change(*this);
    std::vector<Run> old = std::exchange(manifest_.partitions.at(partition), {});
    merger_.start({});
    merger_.add(old);
    PartitionWriter writer(pages_, manifest_, Table::combined);
    for (auto kin = merger_.next(); !kin.empty(); kin = merger_.next()) {
        for (const Record& record : kin) {
            if (manifest_.lines.needs(record)) {
                writer.add(record);
            }
        }
    }
    std::move(writer).finish();
    for (const Run& run : old) {
        for (const PageRange& range : run.pages) {
            pages_.retire(range);
        }
    }
    change.done();
}

void Index::compact() {
    for (size_t partition = 0; partition < kPartitions; ++partition) {
        compact(partition);
    }
}

bool Index::compact_if_due() {
    const auto worst = std::ranges::max_element(manifest_.partitions, {}, neglect);
    if (neglect(*worst) == 0) {
        return false;
    }
    compact(static_cast<size_t>(worst - manifest_.partitions.begin()));
    return true;
}

}  // namespace qufs::backref
