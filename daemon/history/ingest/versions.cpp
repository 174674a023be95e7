// SPDX-License-Identifier: GPL-2.0-only
#include "history/ingest/versions.hpp"

#include <sys/stat.h>

#include <bit>

namespace qufs::history {
namespace {

constexpr uint64_t kRescueSliceBytes = uint64_t{16} << 20;
constexpr uint64_t kLeastFreeBytes = uint64_t{64} << 10;
constexpr uint64_t kBytesPerTreeByte = 4096;
constexpr std::string_view kChangedAround = "the file was changed where qufs could not see it";

VersionRow live_version(NodeId node, const Attributes& attributes, Moment since) {
    VersionRow version;
    version.node = node;
    version.since = since;
    version.size = attributes.size;
    version.payer = attributes.uid;
    version.ctime_ns = nanoseconds_of(attributes.ctime);
    version.attributes = encode_attributes(attributes);
    return version;
}

bool has_same_data(const Attributes& left, const Attributes& right) {
    return left.size == right.size && nanoseconds_of(left.mtime) == nanoseconds_of(right.mtime);
}

// An END has no xattrs. A write may have taken the file's capabilities.
Attributes after_edit(const std::optional<EditRow>& edit, Attributes attributes) {
    if (edit && !edit->reattributed) {
        Attributes earlier = decode_attributes(edit->attributes);
        std::erase_if(earlier.xattrs,
                      [](const Xattr& xattr) { return xattr.name == "security.capability"; });
        attributes.xattrs = std::move(earlier.xattrs);
        attributes.xattrs_known = earlier.xattrs_known;
    }
    return attributes;
}

}  // namespace

bool Versions::excluded(const std::string& path) {
    const auto unlocked = catalog_.unlock();
    return context_.hooks.excluded && context_.hooks.excluded(path);
}

std::optional<VersionRow> Versions::current(NodeId node) {
    auto last = catalog_.last_version(node);
    return last && last->until == kForever ? last : std::nullopt;
}

std::optional<Content> Versions::borrower(NodeId node) {
    auto newest = catalog_.last_version(node);
    if (newest && newest->keeping != Keeping::stored) {
        newest = catalog_.first<VersionRow>("WHERE node = ? AND keeping = ? ORDER BY since DESC",
                                            node, Keeping::stored);
    }
    const Content content = newest ? Content::decode(newest->content) : Content{};
    return content.borrows ? std::optional(content) : std::nullopt;
}

FileAt Versions::state_of(const NodeRow& node, const std::string& path, uint64_t position) {
    FileAt state;
    state.file.id = node.file;
    state.file.path = path.empty() ? catalog_.path_of(node.id, kPresent) : path;
    state.position = position;
    state.ctime_ns = node.ctime_ns;
    return state;
}

bool Versions::has_room(uint64_t bytes) const {
    return bytes == 0 || context_.store.space().stored_bytes + bytes <= limits_.stored_bytes_max;
}

bool Versions::is_held(const VersionRow& version) const {
    return catalog_.is_held(version.since, version.until);
}

// What a snapshot needs is outside the budget. If there is no room for a copy it borrows, and if
// there is none for that either, ingest stops until there is.
std::string Versions::capture(const NodeRow& node, const FileAt& state,
                              const std::optional<Content>& previous, VersionRow& version) {
    const bool borrow = state.size > limits_.borrow_bytes ||
                        (state.guarded && !has_room(state.size)) ||
                        (borrower(node.id) && lends_to_snapshot(catalog_, node.id));
    if (!borrow && !state.guarded && (state.size > limits_.budget_bytes || !has_room(state.size))) {
        return kNoRoom;
    }
    // Reading a large file only to fail would keep the writer from what could free space.
    if (limits_.free_bytes < kLeastFreeBytes + state.size / kBytesPerTreeByte) {
        if (state.guarded) {
            throw Error(ENOSPC, "the lower has no room for what a snapshot needs");
        }
        return kNoRoom;
    }
    const uint64_t start_bytes = context_.store.space().stored_bytes;
    Captured captured;
    try {
        const auto unlocked = catalog_.unlock();
        captured = context_.keeper.capture(state, borrow, previous);
    } catch (const Error& error) {
        if (!is_shortage(error) || state.guarded) {
            throw;
        }
        captured.loss = kNoRoom;
    }
    if (!captured.content) {
        litter_ = true;
        return captured.loss;
    }
    version.keeping = Keeping::stored;
    version.content = captured.content->encode();
    version.cost = std::max(context_.store.space().stored_bytes, start_bytes) - start_bytes;
    if (!borrow && !previous) {
        rescue_all(node, state.file);  // from now on nothing watches what older versions borrow
    }
    return "";
}

uint64_t Versions::rescue(NodeId node, const Content& content, const FileRef& file, uint64_t offset,
                          uint64_t length) {
    const bool has_summary = catalog_.head().held_bytes > 0;
    const auto unlocked = catalog_.unlock();
    return context_.keeper.rescue(content, file, offset, length, [&](const store::Stored& stored) {
        rescued_bytes_[node] += stored.stored_bytes;
        if (has_summary) {
            const auto lock = catalog_.lock();
            references_.note_stored(stored);
        }
    });
}

void Versions::rescue_range(NodeId node, const FileRef& file, const Record& undo) {
    const auto content = borrower(node);
    try {
        if (content) {
            rescue(node, *content, file, undo.offset, undo.length);
        }
    } catch (const Error& error) {
        // Each block has a checksum, so a version that needs these fails when it is read.
        if (is_shortage(error) ? lends_to_snapshot(catalog_, node) : error.code() != EIO) {
            throw;
        }
        context_.losses.blocks(file.path, error.what());
    }
}

void Versions::lose(const VersionRow& version, std::string_view cause) {
    references_.put(version.without_bytes(Keeping::lost), version);
    context_.losses.version(
        catalog_.path_of(version.node, kPresent),
        is_held(version) ? std::string(cause) + ", and a snapshot has it" : cause);
}

// The cause is for a version that has not been copied.
void Versions::close(const VersionRow& version, Moment until, std::string_view cause) {
    VersionRow closed = version;
    closed.until = std::max(until, Moment{version.since.value + 1});
    if (const auto rescued = rescued_bytes_.extract(version.node)) {
        closed.cost += rescued.mapped();
    }
    if (version.keeping == Keeping::live) {
        if (is_held(closed) || !excluded(catalog_.path_of(version.node, kPresent))) {
            lose(closed, cause);
            return;
        }
        closed.keeping = Keeping::excluded;
        references_.put(closed, version);
    }
    // One row stands for a whole run of excluded versions.
    if (closed.keeping == Keeping::excluded) {
        const auto earlier = catalog_.first<VersionRow>(
            "WHERE node = ? AND since < ? ORDER BY since DESC", version.node, version.since);
        if (earlier && earlier->keeping == Keeping::excluded) {
            catalog_.erase(version);
            closed.since = earlier->since;
        }
    }
    references_.put(closed, closed);
}

void Versions::account(NodeRow& node, const Record& record, Moment now) {
    if (node.type == S_IFREG && !catalog_.edit_of(node.id)) {
        const int64_t ctime_ns = nanoseconds_of(record.attributes.ctime);
        const auto last = catalog_.last_version(node.id);
        const bool accounted = node.ctime_ns == ctime_ns && node.doubted == kAlways;
        const bool fresh = !last && node.born != kAlways && record.attributes.size == 0;
        if (!fresh && !(accounted && last && last->until == kForever &&
                        last->size == record.attributes.size)) {
            Moment since = std::min(std::max(context_.moment_of(ctime_ns), node.doubted),  //
                                    before(now));
            if (last && last->until == kForever) {
                since = std::max(since, Moment{last->since.value + 1});
                // A rename or a link has no xattrs. Where the rest is as it is now, they are too.
                const Attributes own = decode_attributes(last->attributes);
                if (record.attributes.xattrs_known || !has_same_data(own, record.attributes)) {
                    catalog_.put(
                        FormerRow{node.id, Aspect::attributes, since,
                                  encode_attributes(before_unseen_change(own, record.attributes))});
                }
                close(*last, std::min(since, node.known_until()), kChangedAround);
            } else if (last) {
                since = std::max(since, last->until);
            } else if (node.known_until() < since) {  // or it would pass for empty until then
                const VersionRow unseen = live_version(node.id, record.attributes, node.doubted);
                references_.put(unseen, std::nullopt);
                close(unseen, since, kChangedAround);
            }
            references_.put(live_version(node.id, record.attributes, since), std::nullopt);
        }
        node.doubted = kAlways;
    }
    node.ctime_ns = nanoseconds_of(record.ctime_after);
    catalog_.put(node);
}

// Copies the current version, unless that has been done, since the live file is about to lose it.
void Versions::preserve(const NodeRow& node, FileAt state) {
    const auto version = current(node.id);
    if (!version || version->keeping != Keeping::live) {
        return;
    }
    VersionRow kept = *version;
    state.guarded = is_held(*version);
    if (!state.guarded && excluded(state.file.path)) {
        kept.keeping = Keeping::excluded;
    } else {
        state.size = version->size;
        state.durable = version->since <= catalog_.head().synced;
        if (const std::string loss = capture(node, state, std::nullopt, kept);
            kept.keeping != Keeping::stored) {
            lose(*version, loss);
            return;
        }
    }
    references_.put(kept, version);
}

void Versions::mark_overwritten(NodeId node, Moment moment) {
    if (auto version = current(node); version && version->overwritten != moment) {
        version->overwritten = moment;
        catalog_.put(*version);
    }
}

// Makes the version that an END leaves, unless its bytes are those of the last.
void Versions::add(NodeRow& node, const Record& record, const FileAt& state, Moment since) {
    const auto last = current(node.id);
    VersionRow version =
        live_version(node.id, after_edit(catalog_.edit_of(node.id), record.attributes), since);
    version.author = version.payer = record.author;

    // Otherwise it is copied only when it is about to be lost, if it has to be.
    const bool copy = state.size > limits_.borrow_bytes || state.size <= limits_.budget_bytes / 4;
    if (copy && !excluded(state.file.path)) {
        const bool follows = last && last->keeping == Keeping::stored && node.doubted == kAlways;
        std::ignore = capture(
            node, state, follows ? std::optional(Content::decode(last->content)) : std::nullopt,
            version);
        if (version.keeping == Keeping::stored && last && last->content == version.content) {
            mark_overwritten(node.id, kForever);
            node.rewritten = since;
            return;
        }
    }
    if (last) {
        version.since = std::max(since, Moment{last->since.value + 1});
    }
    references_.put(version, std::nullopt);
    if (last) {
        close(*last, version.since, kChangedAround);
    }
}

void Versions::begin(const NodeRow& node, const Record& record) {
    EditRow edit;
    edit.node = node.id;
    edit.attributes = encode_attributes(record.attributes);
    catalog_.put(edit);
}

void Versions::undo(const NodeRow& node, const Record& record, Moment now) {
    FileAt state = state_of(node, "", record.position);
    if (auto edit = catalog_.edit_of(node.id)) {
        state.file.kept = edit->kept;
        if (!edit->changed) {
            state.editing = true;
            state.ctime_ns = nanoseconds_of(decode_attributes(edit->attributes).ctime);
            preserve(node, state);
            mark_overwritten(node.id, now);
            edit->changed = true;
            catalog_.put(*edit);
        }
    }
    rescue_range(node.id, state.file, record);
}

void Versions::undo_in_kept_file(const Record& record) {
    if (!catalog_.first<KeptRow>("")) {
        return;
    }
    for (const NodeRow& node : catalog_.nodes_of(record.file.inode, kAlways)) {
        if (const KeptId kept = catalog_.kept_of(node.id);
            kept != KeptId::none && node.file.same_file(record.file)) {
            rescue_range(node.id, {node.file, catalog_.path_of(node.id, kPresent), kept}, record);
        }
    }
}

void Versions::dismantle(NodeRow& node, const Record& record, Moment now) {
    account(node, record, now);
    FileAt state = state_of(node, record.path, record.position);
    state.editing = true;
    preserve(node, state);
}

// A temporary file, or one that has stayed open since it was removed, is nobody's history.
bool Versions::forget_if_nameless(const NodeRow& node) {
    if (node.born == kAlways || catalog_.last_version(node.id) ||
        catalog_.name_of(node.id, kPresent)) {
        return false;
    }
    if (const auto edit = catalog_.edit_of(node.id)) {
        catalog_.erase(*edit);
    }
    catalog_.erase(node);
    return true;
}

void Versions::end(NodeRow& node, const Record& record, Moment now) {
    const auto edit = catalog_.edit_of(node.id);
    const bool removed = edit && edit->removed != kAlways;
    const bool fresh = !catalog_.last_version(node.id);
    if (!edit) {
        node.doubted = now;  // its BEGIN fell in a gap
    }
    if (forget_if_nameless(node)) {
        return;
    }

    const bool changed = !edit || edit->changed || !record.has(QUFS_RECORD_UNCHANGED);
    const Moment since = removed ? before(edit->removed) : now;
    FileAt state = state_of(node, "", record.position);
    if (edit) {
        state.file.kept = edit->kept;
        state.ctime_ns = nanoseconds_of(decode_attributes(edit->attributes).ctime);
        if (!edit->changed && (changed || removed)) {
            state.editing = true;
            preserve(node, state);
        }
        if (changed || state.ctime_ns != nanoseconds_of(record.attributes.ctime)) {
            catalog_.put(FormerRow{node.id, Aspect::attributes, since, edit->attributes});
        }
    }
    state.position = record.end;
    state.size = record.attributes.size;
    state.ctime_ns = nanoseconds_of(record.attributes.ctime);
    state.editing = false;
    if (changed || fresh) {
        add(node, record, state, since);
    }
    node.ctime_ns = state.ctime_ns;
    node.doubted = kAlways;
    catalog_.put(node);
    if (edit) {
        catalog_.erase(*edit);
    }
    if (removed) {
        preserve(node, state);
        rescue_all(node, state.file);
        retire(node, edit->removed);
    }
}

// An editor's backup may be excluded where the file was not.
void Versions::rename(const NodeRow& node, const Record& record, Moment now) {
    const auto version = current(node.id);
    if (!version || version->keeping != Keeping::live || !excluded(record.other) ||
        excluded(record.path)) {
        return;
    }
    FileAt state = state_of(node, record.path, record.position);
    state.ctime_ns = nanoseconds_of(record.attributes.ctime);
    if (const auto edit = catalog_.edit_of(node.id)) {
        state.editing = true;
        state.ctime_ns = nanoseconds_of(decode_attributes(edit->attributes).ctime);
    }
    preserve(node, state);
    // The file still has the bytes, which a later snapshot may need.
    if (const auto lost = current(node.id); lost && lost->keeping == Keeping::lost) {
        close(*lost, now, "");
        references_.put(live_version(node.id, decode_attributes(version->attributes),
                                     std::max(now, Moment{lost->since.value + 1})),
                        std::nullopt);
    }
}

void Versions::remove(NodeRow& node, const Record& record, Moment now) {
    if (auto edit = catalog_.edit_of(node.id)) {
        edit->removed = now;
        edit->removal_position = record.position;
        edit->kept = record.kept;
        catalog_.put(*edit);
        catalog_.put(FormerRow{node.id, Aspect::attributes, before(now), edit->attributes});
        return;
    }
    if (node.type == S_IFREG) {
        FileAt state = state_of(node, record.path, record.position);
        state.ctime_ns =
            nanoseconds_of(record.stands_in() ? record.ctime_after : record.attributes.ctime);
        state.file.kept = record.kept;
        preserve(node, state);
        rescue_all(node, state.file);
    }
    retire(node, now);
}

void Versions::rescue_all(const NodeRow& node, const FileRef& file) {
    const auto content = borrower(node.id);
    if (!content) {
        return;
    }
    // The file itself takes no more space than a copy would, and no time.
    const bool is_needed = lends_to_snapshot(catalog_, node.id);
    if (const auto kept = is_needed ? context_.tree.stat(file.kept) : std::nullopt;
        kept && kept->attributes.links == 1) {
        catalog_.put(KeptRow{node.id, file.kept, kept->allocated_bytes});
        return;
    }
    std::string cause;
    try {
        const uint64_t start_bytes = context_.store.space().stored_bytes;
        // Few slices, however much of a huge file is holes.
        const uint64_t slice = std::max(kRescueSliceBytes, std::bit_ceil(content->size >> 12));
        for (uint64_t offset = 0; offset < content->size && cause.empty(); offset += slice) {
            if (rescue(node.id, *content, file, offset, slice) > 0) {
                context_.losses.blocks(file.path, kChangedAround);
            }
            // It must leave room for the rest of history.
            if (!is_needed &&
                (context_.store.space().stored_bytes > start_bytes + limits_.budget_bytes / 4 * 3 ||
                 !has_room(1) || context_.keeper.is_hurried())) {
                cause = kNoRoom;
            }
        }
    } catch (const Error& error) {
        if (is_shortage(error) ? is_needed : error.code() != EIO) {
            throw;
        }
        cause = error.what();
    }
    if (cause.empty()) {
        return;
    }
    for (const VersionRow& version :
         catalog_.all<VersionRow>("WHERE node = ? AND keeping = ?", node.id, Keeping::stored)) {
        if (Content::decode(version.content).borrows && !is_held(version)) {
            lose(version, cause);
        }
    }
}

void Versions::retire(NodeRow& node, Moment moment) {
    if (const auto version = current(node.id)) {
        close(*version, moment, kChangedAround);
    }
    if (const auto edit = catalog_.edit_of(node.id)) {
        catalog_.erase(*edit);
    }
    node.gone = std::min(node.gone, moment);
    catalog_.put(node);
}

void Versions::drop_idle_edits() {
    std::vector<EditRow> idle;
    for (const auto& [node, edit] : catalog_.edits()) {
        if (!edit.changed && !edit.reattributed && edit.removed == kAlways) {
            idle.push_back(edit);
        }
    }
    for (const EditRow& edit : idle) {
        catalog_.erase(edit);
        forget_if_nameless(catalog_.node(edit.node));
    }
}

void Versions::doubt(bool crash, uint64_t position, Moment now) {
    const auto mark = [&](NodeId id) {
        NodeRow node = catalog_.node(id);
        node.doubted = now;
        catalog_.put(node);
        return node;
    };
    while (!catalog_.edits().empty()) {
        const EditRow edit = catalog_.edits().begin()->second;
        if (const auto version = current(edit.node);
            version && !edit.changed &&
            (is_held(*version) || (catalog_.head().strict && edit.removed != kAlways))) {
            FileAt state = state_of(catalog_.node(edit.node), "", position);
            state.file.kept = edit.kept;
            state.editing = true;
            preserve(catalog_.node(edit.node), state);
        }
        catalog_.erase(edit);
        NodeRow node = mark(edit.node);
        if (forget_if_nameless(node)) {
            continue;
        }
        if (edit.removed == kAlways) {
            catalog_.put(FormerRow{node.id, Aspect::attributes, before(now), edit.attributes});
            continue;
        }
        rescue_all(node, {node.file, catalog_.path_of(node.id, kPresent), edit.kept});
        if (!catalog_.last_version(node.id)) {  // which would say that it was empty
            references_.put(
                live_version(node.id, decode_attributes(edit.attributes), before(edit.removed)),
                std::nullopt);
        }
        retire(node, edit.removed);
    }
    if (crash) {
        catalog_.scan<VersionRow>(
            "WHERE until = ? AND since > ?",
            [&](const VersionRow& version) {
                mark(version.node);
                catalog_.yield();
                return true;
            },
            kForever, catalog_.head().synced);
        catalog_.settle();
        for (const NodeRow& node : catalog_.all<NodeRow>("WHERE rewritten > ? AND gone = ?",
                                                         catalog_.head().synced, kForever)) {
            mark(node.id);
        }
        // One whose removal the crash has undone may have its old ctime and other bytes.
        for (NodeId after = NodeId::none;;) {
            const auto removed = catalog_.first<NodeRow>(
                "WHERE id > ? AND type = ? AND +gone > ? AND +gone < ? AND doubted = ? ORDER BY id",
                after, uint32_t{S_IFREG}, catalog_.head().synced, kForever, kAlways);
            if (!removed) {
                break;
            }
            after = mark(removed->id).id;
            catalog_.yield();
        }
    }
}

}  // namespace qufs::history
