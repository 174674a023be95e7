// SPDX-License-Identifier: GPL-2.0-only
#include "ledger.hpp"

#include <fmt/format.h>
#include <sys/stat.h>

#include <algorithm>

#include "io/error.hpp"
#include "io/path.hpp"

namespace qufs::test {

using history::Bytes;
using history::Entry;

void Ledger::picture(SimulatedLower& lower, uint64_t editing, int64_t since_ns) {
    Mark& mark = marks_.emplace_back();
    lower.advance(1000);
    mark.time_ns = lower.now_ns();
    std::set<Digest> untouched;
    for (std::vector<std::string> paths{"/"}; !paths.empty();) {
        const std::string path = std::move(paths.back());
        paths.pop_back();
        for (const std::string& name : lower.list(path, "", SIZE_MAX)) {
            paths.push_back(join_path(path, name));
        }
        const history::LiveEntry entry = lower.stat(path).value();
        const history::FileId& file = entry.file;
        const history::Attributes& attributes = entry.attributes;
        if (!S_ISREG(attributes.mode) || path == kScratch) {
            continue;
        }
        const Digest digest = std::hash<std::string>()(lower.bytes(path));
        tenants_[path].insert(file.handle);
        held_[file.handle].try_emplace(digest, since_ns);
        held_[file.handle].try_emplace(std::hash<std::string>()(""), 0);
        if (attributes.size > kSettings.borrow_bytes) {
            borrowers_[file.handle].insert(digest);
        }
        mark.all.insert(digest);
        if (file.inode != editing) {
            mark.files[path] = digest;
            if (nanoseconds_of(attributes.ctime) <= synced_ns_) {
                untouched.insert(digest);
            }
        }
    }
    std::erase_if(stored_, [&](Digest digest) { return !untouched.contains(digest); });
}

void Ledger::excuse(const std::set<Digest>& digests, int64_t since_ns) {
    for (const Digest digest : digests) {
        int64_t& earliest = excused_.try_emplace(digest, since_ns).first->second;
        earliest = std::min(earliest, since_ns);
    }
}

void Ledger::mark(SimulatedLower& lower, uint64_t editing) {
    picture(lower, editing, lower.now_ns());
}

void Ledger::cut(SimulatedLower& lower) {
    picture(lower, 0, synced_ns_);
}

void Ledger::expose(const history::FileId& file) {
    excuse(borrowers_[file.handle], 0);
    for (const auto& [digest, since_ns] : held_[file.handle]) {
        if (unstored_.contains(digest)) {
            excuse({digest}, 0);
        }
    }
}

void Ledger::mount(SimulatedLower& lower) {
    if (!strict_) {
        excuse(unstored_, mounted_ns_);
    }
    unstored_.clear();
    mounted_ns_ = lower.now_ns();
    unsynced_ = marks_.size();
    mark(lower);
    for (const auto& [path, digest] : marks_.back().files) {
        if (!stored_.contains(digest)) {
            unstored_.insert(digest);
        }
    }
}

void Ledger::sync() {
    std::set<Digest> live;
    for (const auto& [path, digest] : marks_.back().files) {
        live.insert(digest);
    }
    std::erase_if(unstored_, [&](Digest digest) { return !live.contains(digest); });
    std::erase_if(live, [&](Digest digest) { return unstored_.contains(digest); });
    stored_ = std::move(live);
    synced_ns_ = marks_.back().time_ns;
    for (; unsynced_ < marks_.size(); ++unsynced_) {
        marks_[unsynced_].synced = true;
    }
}

void Ledger::age() {
    for (Mark& mark : marks_) {
        mark.synced = false;
    }
    unsynced_ = marks_.size();
}

class Ledger::Audit {
  public:
    Audit(const Ledger& ledger, history::History& history, Tally& tally)
        : ledger_(ledger), history_(history), tally_(tally) {}

    void check(const Mark& mark) {
        const history::When when{history_.moment_at(mark.time_ns)};
        const std::string time = fmt::format("at {}", mark.time_ns);
        for (const auto& [path, digest] : mark.files) {
            const history::Trail trail = history_.trail(path, when);
            const bool found = history::path_of(trail) == path;
            const auto got = found ? digest_of(trail.back()) : std::nullopt;
            if (!mark.synced) {
                admit(path, time, got, mark.time_ns);
            } else if (got == digest) {
                ++tally_.whole;
            } else if (got || !excused(digest, mark.time_ns)) {
                faults.push_back(fmt::format("{} {}, before a sync, {}", path, time,
                                             got     ? "has the wrong bytes"
                                             : found ? "is lost"
                                                     : "is missing"));
            } else {
                ++tally_.lost;
            }
        }
    }

    void check(const std::string& path) {
        for (const history::Version& version : history_.log(path, 0, 1000).versions) {
            const std::string which = fmt::format("as version {} of {}", version.number, path);
            const auto got = digest_of(version.entry);
            if (!got || !version.author || !version.time_ns) {
                admit(version.path, which, got, INT64_MAX);
            } else if (was_saved(version, *got)) {
                ++tally_.saves;
            } else {
                faults.push_back(fmt::format("{} {} has other bytes than were saved at {}",
                                             version.path, which, *version.time_ns));
            }
        }
    }

    std::vector<std::string> faults;

  private:
    std::optional<Digest> digest_of(const Entry& entry) {
        if (entry.bytes != Bytes::readable) {
            return std::nullopt;
        }
        const auto [place, fresh] = digests_.try_emplace(entry.key);
        try {
            if (fresh) {
                place->second = std::hash<std::string>()(read_entry(history_, entry));
            }
        } catch (const Error& error) {
            if (error.code() != EIO) {
                throw;
            }
        }
        return place->second;
    }

    // What a cut has left of a file must not pass for the save that it tore.
    [[nodiscard]] bool was_saved(const history::Version& version, Digest got) const {
        const auto& marks = ledger_.marks_;
        const auto next = std::ranges::lower_bound(marks, *version.time_ns, {}, &Mark::time_ns);
        if (next == marks.end()) {
            return false;
        }
        // A file that is removed while it is open ends with the bytes of the mark before.
        const bool ended = history_.time_of(version.moment) < next->time_ns;
        return next->all.contains(got) ||
               (ended && next != marks.begin() && std::prev(next)->all.contains(got));
    }

    [[nodiscard]] bool excused(Digest digest, int64_t time_ns) const {
        const auto found = ledger_.excused_.find(digest);
        return found != ledger_.excused_.end() && found->second <= time_ns;
    }

    void admit(const std::string& path, const std::string& which, std::optional<Digest> got,
               int64_t time_ns) {
        if (!got) {
            ++tally_.lost;
            return;
        }
        const auto had_them = [&](const Handle& file) {
            const auto& held = ledger_.held_.at(file);
            return held.contains(*got) && held.at(*got) <= time_ns;
        };
        if (const auto files = ledger_.tenants_.find(path);
            files != ledger_.tenants_.end() && std::ranges::any_of(files->second, had_them)) {
            ++tally_.right;
            return;
        }
        const bool ever = std::ranges::any_of(
            ledger_.held_, [&](const auto& each) { return each.second.contains(*got); });
        faults.push_back(fmt::format("{} {} has bytes {}", path, which,
                                     ever ? "of another file or time" : "that no file ever had"));
    }

    const Ledger& ledger_;
    history::History& history_;
    Tally& tally_;
    std::map<std::string, std::optional<Digest>> digests_;  // by key
};

std::vector<std::string> Ledger::audit(history::History& history, Tally& tally) const {
    Audit audit(*this, history, tally);
    for (const Mark& mark : marks_) {
        audit.check(mark);
    }
    for (const auto& [path, files] : tenants_) {
        audit.check(path);
    }
    return std::move(audit.faults);
}

}  // namespace qufs::test
