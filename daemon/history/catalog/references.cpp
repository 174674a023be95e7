// SPDX-License-Identifier: GPL-2.0-only
#include "history/catalog/references.hpp"

#include "history/content/content.hpp"

namespace qufs::history {
namespace {

constexpr std::string_view kDropsKey = "drops";
constexpr std::string_view kFreesKey = "frees";

uint64_t hash_of(const auto&... values) {
    return std::hash<std::string>()(Encoder()(values...).take());
}

}  // namespace

References::References(Catalog& catalog, store::Store& store, Ledgers ledgers)
    : catalog_(catalog),
      store_(store),
      ledgers_(std::move(ledgers)),
      index_(catalog, ledgers_.index) {}

void References::open() {
    has_lost_log_ = false;
    // Without a log the counts are too high, which is safe.
    const auto open_log = [&](auto& log, const std::shared_ptr<Disk>& disk, std::string_view key) {
        try {
            log.emplace(disk, catalog_.local(key));
        } catch (const Error& error) {
            if (error.code() != EBADMSG && error.code() != EUCLEAN) {
                throw;
            }
            has_lost_log_ = true;
            log.emplace(disk, "");
        }
    };
    open_log(drops_, ledgers_.drops, kDropsKey);
    open_log(frees_, ledgers_.frees, kFreesKey);
    index_.open();
    publish();
}

void References::publish() {
    pending_bytes_ = drops_->bytes() + frees_->bytes();
}

void References::commit_with(const std::function<void()>& commit) {
    for (const auto& [key, log] :
         {std::pair(kDropsKey, &*drops_), std::pair(kFreesKey, &*frees_)}) {
        if (const std::string state = log->prepare(); state != catalog_.local(key)) {
            catalog_.set_local(key, state);
        }
    }
    index_.commit_with(commit);
    drops_->committed();
    frees_->committed();
}

// A version that is still current is in no summary, so a new snapshot has nothing to add.
uint64_t References::summary_for(const VersionRow& row) const {
    const bool held = row.keeping == Keeping::stored && row.until != kForever &&
                      catalog_.is_held(row.since, row.until);
    return held ? catalog_.head().summary : 0;
}

void References::put(VersionRow row, const std::optional<VersionRow>& old) {
    const bool same = old && old->keeping == row.keeping && old->content == row.content;
    row.summary = summary_for(row);
    const bool same_summary = same && old->summary == row.summary;
    if (old && !same_summary) {
        unhold(*old);
    }
    if (!same) {
        count(row);
    }
    if (const auto root = row.summary != 0 && !same_summary ? root_of(row) : std::nullopt) {
        hold(*root);
    }
    catalog_.put(row);
    if (old && !same) {
        discount(*old);
    }
}

void References::erase(const VersionRow& row) {
    catalog_.erase(row);
    unhold(row);
    discount(row);
}

void References::tally(const VersionRow& row, int64_t change) {
    catalog_.head().versions += row.is_listed() ? change : 0;
    catalog_.head().lost_versions += row.keeping == Keeping::lost ? change : 0;
}

void References::count(const VersionRow& row) {
    if (const auto root = root_of(row)) {
        retain(*root, Holder::of(row));
    }
    tally(row, 1);
}

// The version's own back reference goes at once, since the same one may be made again.
void References::discount(const VersionRow& row) {
    tally(row, -1);
    const auto root = root_of(row);
    if (const auto object = root ? find_object(catalog_, root->name) : std::nullopt) {
        index_.remove(object->number, Holder::of(row));
        drop({.name = root->name, .bytes = row.cost});
    }
}

void References::unhold(const VersionRow& row) {
    if (const auto root = row.summary == catalog_.head().summary ? root_of(row) : std::nullopt) {
        drop({.name = root->name, .summary = row.summary});
    }
}

void References::retain(const Part& part, Holder holder) {
    ObjectRow object = find_object(catalog_, part.name).value_or(ObjectRow{});
    if (object.count++ == 0) {
        object.name = part.name.view();
        object.number = ++catalog_.head().last_object;
        object.height = part.height;
    }
    put_object(catalog_, object);
    index_.add(object.number, holder);
    uint64_t entry = 0;
    for (const Part& child :
         object.count == 1 ? children_in(catalog_, store_, part) : std::vector<Part>()) {
        retain(child, Holder::of(object.number, entry++));
    }
}

void References::hold(const Part& part) {
    ++work_;
    auto object = find_object(catalog_, part.name);
    if (!object) {
        return;
    }
    if (std::exchange(object->summary, catalog_.head().summary) != catalog_.head().summary) {
        object->held = 0;
    }
    if (object->held++ > 0) {
        put_object(catalog_, *object);
        return;
    }
    object->bytes = stored_bytes_of(catalog_, store_, part.name);
    catalog_.head().held_bytes += object->bytes;
    put_object(catalog_, *object);
    for (const Part& child : children_in(catalog_, store_, part)) {
        hold(child);
    }
}

void References::note_stored(const store::Stored& stored) {
    auto object = find_object(catalog_, stored.name);
    if (object && object->summary == catalog_.head().summary && object->held > 0) {
        catalog_.head().held_bytes += stored.stored_bytes - object->bytes;
        object->bytes = stored.stored_bytes;
        put_object(catalog_, *object);
    }
}

void References::note_stored_after(store::Generation committed) {
    if (catalog_.head().held_bytes == 0) {
        return;
    }
    const auto unlocked = catalog_.unlock();
    store_.for_each(std::nullopt, committed, [&](const store::ObjectInfo& object) {
        const auto lock = catalog_.lock();
        note_stored({object.name, object.stored_bytes});
    });
}

void References::reset_summary() {
    ++catalog_.head().summary;
    catalog_.head().held_bytes = 0;
}

void References::drop(const freelog::Entry& entry) {
    if (batches_) {
        drops_->append(entry);
    } else {
        apply(entry);
    }
    publish();
}

void References::apply_unhold(ObjectRow object, const freelog::Entry& entry) {
    if (entry.summary != catalog_.head().summary || object.summary != entry.summary ||
        object.held == 0) {
        return;
    }
    --object.held;
    put_object(catalog_, object);
    if (object.held == 0) {
        catalog_.head().held_bytes -= object.bytes;
        for (const Part& child : children_in(catalog_, store_, object.part())) {
            drop({.name = child.name, .summary = entry.summary});
        }
    }
}

void References::apply_release(ObjectRow object, const freelog::Entry& entry) {
    if (entry.holder != 0) {
        index_.remove(object.number, {entry.holder, entry.offset});
    }
    if (--object.count > 0) {
        put_object(catalog_, object);
        return;
    }
    // Its own entry may have come first, if batching has been switched off meanwhile.
    if (object.summary == catalog_.head().summary && object.held > 0) {
        object.held = 1;
        apply_unhold(object, {.name = entry.name, .summary = object.summary});
    }
    catalog_.run("DELETE FROM object WHERE name = ?", object.name);
    if (const uint64_t bytes = stored_bytes_of(catalog_, store_, entry.name); bytes > 0) {
        frees_->append(
            {.address = store_.address_of(entry.name), .name = entry.name, .bytes = bytes});
    }
    const std::vector<Part> children = children_in(catalog_, store_, object.part());
    for (size_t index = 0; index < children.size(); ++index) {
        const Holder holder = Holder::of(object.number, index);
        drop({.name = children[index].name,
              .holder = holder.file,
              .offset = holder.offset,
              .bytes = entry.bytes / children.size()});
    }
}

void References::apply(const freelog::Entry& entry) {
    ++work_;
    if (auto object = find_object(catalog_, entry.name); object && entry.summary != 0) {
        apply_unhold(std::move(*object), entry);
    } else if (object) {
        apply_release(std::move(*object), entry);
    }
}

size_t References::apply_drops(size_t limit) {
    size_t applied = 0;
    while (applied < limit && drops_->size() > 0) {
        const std::vector<freelog::Entry> entries = [&] {
            const auto unlocked = catalog_.unlock();
            return drops_->take(std::min<size_t>(limit - applied, 4096));
        }();
        for (const freelog::Entry& entry : entries) {
            apply(entry);
        }
        applied += entries.size();
    }
    publish();
    return applied;
}

// An object may have been stored again since it was logged.
size_t References::apply_frees(size_t limit) {
    const auto unlocked = catalog_.unlock();
    size_t applied = 0;
    while (applied < limit && frees_->size() > 0) {
        for (const freelog::Entry& entry :
             frees_->take(std::min<size_t>(limit - applied, 4096), batches_)) {
            auto lock = catalog_.lock();
            if (!find_object(catalog_, entry.name)) {
                lock.unlock();
                store_.remove(entry.name);
            }
            ++applied;
        }
    }
    publish();
    return applied;
}

bool References::index_agrees() {
    uint64_t sum = 0;
    const auto expect = [&](const Part& part, Holder holder) {
        sum += hash_of(find_object(catalog_, part.name).value_or(ObjectRow{}).number, holder.file,
                       holder.offset);
    };
    catalog_.scan<VersionRow>("", [&](const VersionRow& row) {
        if (const auto root = root_of(row)) {
            expect(*root, Holder::of(row));
        }
        return true;
    });
    catalog_.scan<ObjectRow>("WHERE height > 0", [&](const ObjectRow& node) {
        uint64_t entry = 0;
        for (const Part& child : children_in(catalog_, store_, node.part())) {
            expect(child, Holder::of(node.number, entry++));
        }
        return true;
    });
    try {
        index_.for_each([&](uint64_t object, Holder holder) {
            sum -= hash_of(object, holder.file, holder.offset);
        });
    } catch (const Error& error) {
        if (error.code() != EUCLEAN) {
            throw;
        }
        return false;
    }
    return sum == 0;
}

uint64_t References::fingerprint() {
    uint64_t sum = hash_of(catalog_.head().versions, catalog_.head().lost_versions);
    catalog_.scan<ObjectRow>("", [&](const ObjectRow& object) {
        sum += hash_of(object.name, object.count);
        return true;
    });
    return sum;
}

bool References::recount() {
    apply_drops(SIZE_MAX);
    const uint64_t old = fingerprint();
    catalog_.run("DELETE FROM object");
    index_.clear();
    reset_summary();
    HeadRow& head = catalog_.head();
    head.versions = head.lost_versions = head.last_object = 0;
    catalog_.scan<VersionRow>("", [&](const VersionRow& row) {
        count(row);
        return true;
    });
    catalog_.for_each_version([&](const VersionRow& row) {
        if (row.summary != 0 || summary_for(row) != 0) {
            put(row, row);
        }
    });
    return fingerprint() == old;
}

void erase_node(Catalog& catalog, References& references, const NodeRow& node) {
    while (const auto version = catalog.last_version(node.id)) {
        references.erase(*version);
    }
    while (const auto former = catalog.first<FormerRow>("WHERE node = ?", node.id)) {
        catalog.erase(*former);
    }
    if (const auto kept = catalog.first<KeptRow>("WHERE node = ?", node.id)) {
        catalog.erase(*kept);
    }
    catalog.erase(node);
}

bool lends_to_snapshot(Catalog& catalog, NodeId node) {
    bool lends = false;
    if (!catalog.snapshots().empty()) {
        catalog.scan<VersionRow>(
            "WHERE node = ? AND since <= ? AND keeping = ? ORDER BY since DESC",
            [&](const VersionRow& version) {
                lends = catalog.is_held(version.since, version.until) &&
                        Content::decode(version.content).borrows;
                return !lends;
            },
            node, catalog.snapshots().back(), Keeping::stored);
    }
    return lends;
}

}  // namespace qufs::history
