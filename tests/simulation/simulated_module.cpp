// SPDX-License-Identifier: GPL-2.0-only
#include "simulation/simulated_module.hpp"

#include <sys/stat.h>

#include <algorithm>

#include "io/error.hpp"
#include "io/path.hpp"
#include "io/text.hpp"

namespace qufs::test {

using history::KeptId;
using history::Record;

namespace {

constexpr uint64_t kPageBytes = Pages::kPageBytes;
// As in kmod/capture/save.c.
constexpr uint64_t kCopyBytes = uint64_t{124} << 10;
constexpr uint64_t kSeekBytesMin = uint64_t{256} << 10;
constexpr uint64_t kCloneBytesMin = uint64_t{1} << 20;

}  // namespace

Record SimulatedModule::describe(qufs_record_type type, const Node& node,
                                 const std::string& path) const {
    Record record;
    record.type = type;
    record.author = author;
    record.file = node.id;
    record.attributes = node.attributes;
    record.ctime_after = node.attributes.ctime;
    record.path = path;
    if (path.size() > 1) {
        record.parent_mtime = parent_of(path)->attributes.mtime;
    }
    return record;
}

void SimulatedModule::queue(Records records, std::string_view data) {
    if (!mounted_ || hidden_) {
        return;
    }
    if (overflowing) {
        writer_.skip();
        return;
    }
    const qufs_record_type type = records.back().type;
    for (Record& record : records) {
        record.time_ns = lower_.now_ns();
        record.flags |= &record == &records.back() ? 0 : QUFS_RECORD_JOINED;
        record.flags |= strict ? QUFS_RECORD_STRICT : 0;
        writer_.queue(std::move(record), data);
    }
    if (strict && type != QUFS_RECORD_BEGIN && type != QUFS_RECORD_END &&
        type != QUFS_RECORD_CREATE) {
        writer_.sync();
    }
}

void SimulatedModule::queue_marker(qufs_record_type type) {
    Record marker;
    marker.type = type;
    marker.time_ns = nanoseconds_of(lower_.tick());
    marker.flags = strict ? QUFS_RECORD_STRICT : 0;
    marker.ctime_after = lower_.booted();
    marker.offset = QUFS_SPOOL_VERSION;
    writer_.queue(marker);
    writer_.sync();
}

void SimulatedModule::mount(uint64_t position) {
    const auto lock = lower_.lock();
    writer_.restart(position);
    consumed_ = start_ = position;
    mounted_ = true;
    announced_.clear();
    pledges_.clear();
    queue_marker(QUFS_RECORD_MOUNT);
}

void SimulatedModule::drop_stray(const history::StrayLink& stray) {
    const auto lock = lower_.lock();
    const auto node = lower_.find(KeptId{stray.kept});
    Record record = describe(QUFS_RECORD_ATTRIBUTES, *node, stray.path);
    lower_.drop_link(KeptId{stray.kept});
    --record.attributes.links;
    if (stray.ctime_ns != 0) {
        record.attributes.ctime = timespec_of(stray.ctime_ns);
    }
    record.ctime_after = node->attributes.ctime;
    queue({record});
    writer_.sync();
    lower_.settle();
}

void SimulatedModule::pledge(uint64_t size) {
    const auto lock = lower_.lock();
    pledge_size_ = size;
    pledges_.clear();
}

void SimulatedModule::guard(int64_t guard_ns) {
    const auto lock = lower_.lock();
    guard_ns_ = guard_ns;
    pledges_.clear();
}

void SimulatedModule::unmount() {
    lower_.sync();
    const auto lock = lower_.lock();
    queue_marker(QUFS_RECORD_UNMOUNT);
    mounted_ = false;
}

void SimulatedModule::flush(qufs_flush& request) {
    const auto lock = lower_.lock();
    if (!mounted_) {
        throw_errno("flush the spool", ENODATA);
    }
    if ((request.flags & (QUFS_FLUSH_CUT | QUFS_FLUSH_INSTANT)) != 0) {
        for (auto& [inode, edit] : edits_) {
            if ((edit.changed || (request.flags & QUFS_FLUSH_INSTANT) != 0) && !edit.removed) {
                lower_.tick();
                cut(edit);
            }
        }
        announced_.clear();
    }
    if (request.consumed > consumed_) {
        consumed_ = request.consumed;
        for (const auto& node : lower_.take_released()) {
            free_if_unused(*node);
        }
    }
    request.uncut = 0;
    request.start = start_;
    request.end = writer_.end();
    if ((request.flags & QUFS_FLUSH_DURABLE) != 0) {
        writer_.sync();
    } else {
        writer_.write();
    }
}

void SimulatedModule::around(const std::function<void()>& calls) {
    const auto lock = lower_.lock();
    hidden_ = true;
    calls();
    hidden_ = false;
}

void SimulatedModule::begin(Edit& edit, const std::string& path, Records records, uint16_t flags) {
    Record& record = records.emplace_back(describe(QUFS_RECORD_BEGIN, *edit.node, path));
    record.flags = flags;
    record.author = edit.author;
    edit.base_size = edit.node->attributes.size;
    edit.changed = false;
    edit.notice_until_ns = 0;
    edit.saved.clear();
    queue(std::move(records));
}

Record SimulatedModule::end(const Edit& edit, uint16_t flags) const {
    Record record = describe(QUFS_RECORD_END, *edit.node);
    record.author = edit.author;
    record.flags = flags | (edit.changed ? 0 : QUFS_RECORD_UNCHANGED);
    return record;
}

void SimulatedModule::cut(Edit& edit) {
    begin(edit, "", {end(edit, QUFS_RECORD_CUT)}, QUFS_RECORD_CUT);
}

void SimulatedModule::save_range(const Node& node, uint64_t start, uint64_t end) {
    const uint64_t total = end - start;
    while (start < end && mounted_ && !hidden_) {
        Record record = describe(QUFS_RECORD_SAVED, node);
        const bool seeks = total >= kSeekBytesMin;
        uint64_t stop = end;
        std::string data;
        if (lower_.options().reflinks && total >= kCloneBytesMin && !spool_full && !overflowing) {
            record.type = QUFS_RECORD_CLONED;
            record.kept = lower_.keep_clone(node);
        } else if (seeks && node.pages.next_data(start, end) > start) {
            record.type = QUFS_RECORD_ZEROS;
            stop = node.pages.next_data(start, end);
        } else if (spool_full && !guards(node)) {
            record.type = QUFS_RECORD_UNSAVED;
        } else {
            stop = std::min(end, start + kCopyBytes);
            stop = seeks ? node.pages.next_hole(start, stop) : stop;
            data.resize(stop - start);
            node.pages.read(start, data);
        }
        record.offset = start;
        record.length = stop - start;
        queue({record}, data);
        start = stop;
    }
}

void SimulatedModule::prepare(Node& node, uint64_t start, uint64_t end, bool in_place) {
    Edit& edit = edits_.at(node.id.inode);
    lower_.tick();
    if (!std::exchange(edit.changed, true) && edit.base_size == 0) {
        announced_.insert(node.id.generation);
    }
    if ((strict || guards(node)) && lower_.now_ns() >= edit.notice_until_ns) {
        edit.notice_until_ns = lower_.now_ns() + int64_t{QUFS_SPOOL_NOTICE_MS} * 1'000'000;
        queue({describe(QUFS_RECORD_ZEROS, node)});
    }
    const uint64_t size = std::max(edit.base_size, node.attributes.size);
    Pledge unpledged;
    Pledge& pledge = size >= pledge_size_ || guards(node) || pledges_.contains(node.id.generation)
                         ? pledges_.try_emplace(node.id.generation, Pledge{size, {}}).first->second
                         : unpledged;
    if (guards(node) && !std::exchange(pledge.is_announced, true)) {
        writer_.sync();
    }
    if (start >= std::min(end, edit.base_size)) {
        return;
    }
    start -= start % kPageBytes;
    end = std::min(end + (0 - end) % kPageBytes, edit.base_size);
    uint64_t at = start;
    for (const auto& [first, last] : edit.saved) {
        if (first > at && at < end) {
            save_range(node, at, std::min(first, end));
        }
        at = std::max(at, last);
    }
    if (at < end) {
        save_range(node, at, end);
    }
    edit.saved[start] = std::max(edit.saved[start], end);

    bool durable = in_place && announced_.insert(node.id.generation).second;
    for (at = start; at < std::min(end, pledge.size); at += kPageBytes) {
        durable |= pledge.secured.insert(at).second;
    }
    if (durable) {
        writer_.sync();
    }
}

void SimulatedModule::finish(Node& node) {
    node.attributes.mtime = node.attributes.ctime = lower_.tick();
    lower_.settle();
}

SimulatedModule::File::File(SimulatedModule& module, const std::string& path) : module_(module) {
    const auto lock = module_.lower_.lock();
    node_ = module_.lower_.at(path);
    Edit& edit = module_.edits_[node_->id.inode];
    if (edit.writers++ == 0) {
        edit.node = node_;
        edit.author = module_.author;
        edit.began_empty = node_->attributes.size == 0;
        module_.lower_.tick();
        module_.begin(edit, path, {}, 0);
    }
}

SimulatedModule::File::~File() {
    const auto lock = module_.lower_.lock();
    const auto edit = module_.edits_.find(node_->id.inode);
    if (--edit->second.writers == 0) {
        module_.lower_.tick();
        module_.queue({module_.end(edit->second, 0)});
        module_.edits_.erase(edit);
        module_.free_if_unused(*node_);
    }
}

void SimulatedModule::File::write(uint64_t offset, std::string_view bytes) {
    const auto lock = module_.lower_.lock();
    if (bytes.empty()) {
        return;
    }
    module_.prepare(*node_, offset, offset + bytes.size(), true);
    node_->pages.write(offset, bytes, module_.lower_.unique_number());
    node_->attributes.size = std::max(node_->attributes.size, offset + bytes.size());
    module_.finish(*node_);
}

void SimulatedModule::File::append(std::string_view bytes) {
    const auto lock = module_.lower_.lock();
    write(node_->attributes.size, bytes);
}

void SimulatedModule::File::truncate(uint64_t size) {
    const auto lock = module_.lower_.lock();
    module_.prepare(*node_, size, node_->attributes.size, size != 0);
    if (size < node_->attributes.size) {
        node_->pages.punch(size, INT64_MAX, module_.lower_.unique_number());
    }
    node_->attributes.size = size;
    module_.finish(*node_);
}

void SimulatedModule::File::punch(uint64_t offset, uint64_t length) {
    const auto lock = module_.lower_.lock();
    const uint64_t end = std::min(offset + length, node_->attributes.size);
    module_.prepare(*node_, offset, end, true);
    if (offset < end) {
        node_->pages.punch(offset, end, module_.lower_.unique_number());
    }
    module_.finish(*node_);
}

void SimulatedModule::save(const std::string& path, std::string_view bytes) {
    const auto lock = lower_.lock();
    const bool exists = lower_.find(path) != nullptr;
    if (!exists) {
        create(path);
    }
    File file(*this, path);
    if (exists) {
        file.truncate(0);
    }
    file.write(0, bytes);
}

void SimulatedModule::write(const std::string& path, uint64_t offset, std::string_view bytes) {
    open(path).write(offset, bytes);
}

std::shared_ptr<SimulatedModule::Node> SimulatedModule::parent_of(const std::string& path) const {
    return lower_.at(split_path(path).directory);
}

void SimulatedModule::attach(const std::string& path, const Node& node, timespec now) {
    const auto parent = parent_of(path);
    parent->entries.emplace(split_path(path).name, node.id.inode);
    parent->attributes.links += S_ISDIR(node.attributes.mode) ? 1 : 0;
    parent->attributes.mtime = parent->attributes.ctime = now;
}

void SimulatedModule::detach(const std::string& path, timespec now) {
    const auto parent = parent_of(path);
    parent->attributes.links -= S_ISDIR(lower_.at(path)->attributes.mode) ? 1 : 0;
    parent->entries.erase(split_path(path).name);
    parent->attributes.mtime = parent->attributes.ctime = now;
}

void SimulatedModule::create(const std::string& path, uint32_t mode, const std::string& target) {
    const auto lock = lower_.lock();
    if (parent_of(path)->entries.contains(split_path(path).name)) {
        throw_errno(quote(path), EEXIST);
    }
    const auto node = lower_.make((mode & S_IFMT) == 0 ? mode | S_IFREG : mode, author);
    node->target = target;
    node->attributes.size = target.size();
    node->attributes.links = S_ISDIR(mode) ? 2 : 1;
    queue({describe(QUFS_RECORD_CREATE, *node, path)});
    attach(path, *node, node->attributes.ctime);
    lower_.settle();
}

void SimulatedModule::mkdir(const std::string& path, uint32_t mode) {
    create(path, S_IFDIR | mode);
}

void SimulatedModule::symlink(const std::string& target, const std::string& path) {
    create(path, S_IFLNK | 0777, target);
}

void SimulatedModule::link(const std::string& existing, const std::string& path) {
    const auto lock = lower_.lock();
    if (lower_.find(path)) {
        throw_errno(quote(path), EEXIST);
    }
    const auto node = lower_.at(existing);
    Record record = describe(QUFS_RECORD_LINK, *node, path);
    record.other = existing;
    record.other_parent_mtime = parent_of(existing)->attributes.mtime;
    record.ctime_after = node->attributes.ctime = lower_.tick();
    ++node->attributes.links;
    attach(path, *node, record.ctime_after);
    queue({record});
    lower_.settle();
}

Record SimulatedModule::unlink(const std::string& path, timespec now) {
    const auto node = lower_.at(path);
    history::Attributes& attributes = node->attributes;
    if (!node->entries.empty()) {
        throw_errno(quote(path), ENOTEMPTY);
    }
    Record record = describe(QUFS_RECORD_REMOVE, *node, path);
    record.other = node->target;
    if (S_ISREG(attributes.mode) && attributes.links == 1 && mounted_ && !hidden_ && !overflowing &&
        (attributes.size > 0 || edits_.contains(node->id.inode))) {
        if (lower_.options().links) {
            const auto edit = edits_.find(node->id.inode);
            const bool is_labelled =
                edit == edits_.end() || !edit->second.began_empty || guards(*node);
            record.kept = lower_.keep_link(*node, now, is_labelled ? path : "");
            lower_.settle();
        } else {
            save_range(*node, 0, attributes.size);
        }
    }
    detach(path, now);
    attributes.links -= S_ISDIR(attributes.mode) ? 2 : 1;
    record.ctime_after = attributes.ctime = now;
    return record;
}

void SimulatedModule::after_unlink(const std::shared_ptr<Node>& node, const Record& removal) {
    if (const auto edit = edits_.find(node->id.inode); edit != edits_.end()) {
        edit->second.removed = removal.attributes.links == 1;
        cut(edit->second);
        if (edit->second.removed && removal.kept == KeptId::none) {
            save_range(*node, 0, node->attributes.size);
        }
    }
    free_if_unused(*node);
}

void SimulatedModule::free_if_unused(const Node& node) {
    if (node.attributes.links == 0 && !edits_.contains(node.id.inode)) {
        lower_.free(node);
    }
}

void SimulatedModule::remove(const std::string& path) {
    const auto lock = lower_.lock();
    const auto node = lower_.at(path);
    const Record removal = unlink(path, lower_.tick());
    queue({removal});
    after_unlink(node, removal);
    lower_.settle();
}

void SimulatedModule::remove_all(const std::string& path) {
    for (const std::string& name : lower_.list(path, "", SIZE_MAX)) {
        remove_all(join_path(path, name));
    }
    remove(path);
}

Record SimulatedModule::describe_move(const std::string& from, const std::string& to,
                                      timespec now) const {
    Record record = describe(QUFS_RECORD_RENAME, *lower_.at(from), from);
    record.other = to;
    record.other_parent_mtime = parent_of(to)->attributes.mtime;
    record.ctime_after = now;
    return record;
}

void SimulatedModule::rename(const std::string& from, const std::string& to) {
    const auto lock = lower_.lock();
    const auto node = lower_.at(from);
    const auto victim = lower_.find(to);
    if (victim == node) {
        return;
    }
    const timespec now = lower_.tick();
    Records records{describe_move(from, to, now)};
    if (victim) {
        records.insert(records.begin(), unlink(to, now));
    }
    detach(from, now);
    attach(to, *node, now);
    node->attributes.ctime = now;
    queue(records);
    if (victim) {
        after_unlink(victim, records.front());
    }
    lower_.settle();
}

void SimulatedModule::exchange(const std::string& first, const std::string& second) {
    const auto lock = lower_.lock();
    const auto one = lower_.at(first);
    const auto other = lower_.at(second);
    if (one == other) {
        return;
    }
    const timespec now = lower_.tick();
    Records records{describe_move(first, second, now), describe_move(second, first, now)};
    records[0].flags = records[1].flags = QUFS_RECORD_EXCHANGE;
    detach(first, now);
    detach(second, now);
    attach(first, *other, now);
    attach(second, *one, now);
    one->attributes.ctime = other->attributes.ctime = now;
    queue(records);
    lower_.settle();
}

void SimulatedModule::change(const std::string& path,
                             const std::function<void(history::Attributes&)>& how) {
    const auto lock = lower_.lock();
    const auto node = lower_.at(path);
    Record record = describe(QUFS_RECORD_ATTRIBUTES, *node, path);
    how(node->attributes);
    record.ctime_after = node->attributes.ctime = lower_.tick();
    queue({record});
    lower_.settle();
}

void SimulatedModule::chmod(const std::string& path, uint32_t mode) {
    change(path, [&](history::Attributes& file) { file.mode = (file.mode & S_IFMT) | mode; });
}

}  // namespace qufs::test
