// SPDX-License-Identifier: GPL-2.0-only
#include "history/query/rewind.hpp"

#include <sys/stat.h>

#include <algorithm>

#include "io/path.hpp"
#include "io/text.hpp"

namespace qufs::history {
namespace {

constexpr size_t kChangesMax = 200'000;
constexpr int64_t kCtimeSlackNs = 2'000'000'000;  // the coarsest that a lower keeps

bool is_described(qufs_record_type type) {
    return type == QUFS_RECORD_BEGIN || type == QUFS_RECORD_REMOVE ||
           type == QUFS_RECORD_ATTRIBUTES;
}

}  // namespace

void Rewind::note(const Record& record, uint64_t step_end) {
    const auto add = [&](const std::string& path, timespec parent_mtime, Change::Kind kind,
                         std::string destination) {
        changes_[path].push_back({kind, record.position, step_end, std::move(destination)});
        touches_[split_path(path).directory].push_back({record.position, parent_mtime});
        ++change_count_;
    };
    if (record.type == QUFS_RECORD_CREATE || record.type == QUFS_RECORD_LINK) {
        add(record.path, record.parent_mtime, Change::Kind::made, "");
    } else if (record.type == QUFS_RECORD_REMOVE) {
        add(record.path, record.parent_mtime, Change::Kind::removed, "");
    } else if (record.type == QUFS_RECORD_RENAME) {
        add(record.path, record.parent_mtime, Change::Kind::moved, record.other);
        if (!record.has(QUFS_RECORD_EXCHANGE)) {
            add(record.other, record.other_parent_mtime, Change::Kind::made, "");
        }
    }
}

void Rewind::read_spool() {
    const HeadRow& head = catalog_.head();
    if (head.position < start_ || head.position >= end_.position ||
        (head.position > start_ && change_count_ > kChangesMax)) {
        changes_.clear();
        touches_.clear();
        change_count_ = 0;
        start_ = head.position;
        end_ = {head.position, head.mounted};
    }
    while (const auto step = context_.spool.read(end_)) {
        if (change_count_ > kChangesMax) {
            throw Error(EAGAIN, "history is far behind the latest changes");
        }
        for (const Record& record : step->records) {
            note(record, step->next.position);
        }
        end_ = step->next;
    }
}

void Rewind::flush() {
    if (context_.hooks.flush) {
        context_.spool.refresh();
    }
    read_spool();
}

Rewind::Fate Rewind::fate_of(const std::string& path) const {
    Fate fate{{path}, {}, true, std::nullopt};
    for (uint64_t position = catalog_.head().position; fate.live && !changes_.empty();) {
        // The first change to this name, or to that of a directory above it.
        const std::string_view now = fate.paths.back();
        const Change* first = nullptr;
        std::string_view below;
        for (size_t length = now.size(); length > 0; length = now.rfind('/', length - 1)) {
            const auto found = changes_.find(now.substr(0, length));
            if (found == changes_.end()) {
                continue;
            }
            const auto next =
                std::ranges::lower_bound(found->second, position, {}, &Change::position);
            if (next != found->second.end() &&
                (first == nullptr || next->position < first->position)) {
                first = &*next;
                below = now.substr(length);
            }
        }
        if (first == nullptr) {
            break;
        }
        position = first->step_end;
        fate.ends.push_back(position);
        fate.live = first->kind == Change::Kind::moved;
        if (fate.live) {
            fate.paths.push_back(first->destination + std::string(below));
        } else if (first->kind == Change::Kind::removed && below.empty()) {
            fate.removal = first->position;
        }
    }
    return fate;
}

Rewind::Fate Rewind::follow(const std::string& path, const std::function<void(const Fate&)>& look) {
    read_spool();
    Fate fate = fate_of(path);
    for (int looks = 0; looks < kLooksMax; ++looks) {
        look(fate);
        flush();
        const Fate guess = std::exchange(fate, fate_of(path));
        if (guess == fate) {
            return fate;
        }
    }
    throw Error(EAGAIN, quote(path) + " keeps being renamed");
}

const Rewind::Touch* Rewind::first_touch(const Fate& fate) const {
    for (size_t index = 0; index < fate.paths.size(); ++index) {
        const auto found = touches_.find(fate.paths[index]);
        if (found == touches_.end()) {
            continue;
        }
        const uint64_t start = index == 0 ? catalog_.head().position : fate.ends[index - 1];
        const auto touch = std::ranges::lower_bound(found->second, start, {}, &Touch::position);
        if (touch != found->second.end() &&
            (index == fate.ends.size() || touch->position < fate.ends[index])) {
            return &*touch;
        }
    }
    return nullptr;
}

// The file's first record has its state beforehand. Inside an edit, the catalog has it instead.
std::optional<uint64_t> Rewind::undo_attributes(LiveEntry& live) {
    const HeadRow& head = catalog_.head();
    if (end_.position <= head.position ||
        nanoseconds_of(live.attributes.ctime) <
            std::min(time_of(catalog_, head.last), context_.hooks.clock_ns()) - kCtimeSlackNs) {
        return std::nullopt;
    }
    std::vector<uint64_t> positions;  // of the first record, and of the first with the xattrs
    context_.spool.look_ahead(live.file, head.position, [&](const Event& event) {
        const bool described = is_described(event.type);
        if (described || (positions.empty() &&
                          (event.type == QUFS_RECORD_RENAME || event.type == QUFS_RECORD_LINK))) {
            positions.push_back(event.position);
        }
        return !described && event.type != QUFS_RECORD_MOUNT;
    });
    for (auto position = positions.rbegin(); position != positions.rend(); ++position) {
        if (auto record = context_.spool.record_at(*position)) {
            if (!is_described(record->type)) {
                record->attributes.xattrs = std::move(live.attributes.xattrs);
                record->attributes.xattrs_known = live.attributes.xattrs_known;
            }
            live.attributes = std::move(record->attributes);
        }
    }
    return positions.empty() ? std::nullopt : std::optional(positions.front());
}

std::optional<LiveEntry> Rewind::stat(const std::string& path) {
    std::optional<LiveEntry> live;
    const Fate fate = follow(path, [&](const Fate& guess) {
        live = guess.live ? context_.tree.stat(guess.paths.back()) : std::nullopt;
    });
    if (auto removal = fate.removal ? context_.spool.record_at(*fate.removal) : std::nullopt) {
        live = {std::move(removal->file), std::move(removal->attributes),
                std::move(removal->other)};
    }
    if (!live) {
        return live;
    }
    const auto described = undo_attributes(*live);
    const Touch* touch = S_ISDIR(live->attributes.mode) ? first_touch(fate) : nullptr;
    if (touch != nullptr && (!described || touch->position < *described)) {
        live->attributes.mtime = touch->mtime;
    }
    return live;
}

std::optional<LiveEntry> Rewind::stat(const FileId& file) {
    std::optional<LiveEntry> live = context_.tree.stat(file);
    if (!live && file.handle.empty()) {
        return live;
    }
    flush();
    if (!live) {  // the module keeps only regular files that have bytes
        std::optional<uint64_t> position;
        context_.spool.look_ahead(file, catalog_.head().position, [&](const Event& event) {
            position =
                event.type == QUFS_RECORD_REMOVE ? std::optional(event.position) : std::nullopt;
            return !position && event.type != QUFS_RECORD_MOUNT;
        });
        if (auto removal = position ? context_.spool.record_at(*position) : std::nullopt) {
            live = {std::move(removal->file), std::move(removal->attributes),
                    std::move(removal->other)};
        }
    }
    if (live) {
        undo_attributes(*live);
    }
    return live;
}

std::vector<std::string> Rewind::list(const std::string& path, const std::string& after,
                                      size_t limit) {
    std::vector<std::string> names;
    const Fate fate = follow(path, [&](const Fate& guess) {
        const auto unlocked = catalog_.unlock();
        names = guess.live ? context_.tree.list(guess.paths.back(), after, limit)
                           : std::vector<std::string>();
    });
    for (const std::string& directory : fate.paths) {
        const std::string prefix = directory == "/" ? directory : directory + "/";
        size_t count = 0;
        for (auto change = changes_.upper_bound(prefix + after);
             change != changes_.end() && change->first.starts_with(prefix) && count < limit;
             ++change) {
            if (change->first.find('/', prefix.size()) == std::string::npos) {
                names.push_back(change->first.substr(prefix.size()));
                ++count;
            }
        }
    }
    std::ranges::sort(names);
    names.erase(std::unique(names.begin(), names.end()), names.end());
    names.resize(std::min(names.size(), limit));
    return names;
}

}  // namespace qufs::history
