// SPDX-License-Identifier: GPL-2.0-only
#include "memory.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <sstream>
#include <utility>

#include "call.hpp"
#include "io/file.hpp"

namespace qufs::differential {
namespace {

using test::Digest;

// Each change is checked just before and just after it, and the whole tree this often.
constexpr std::size_t kWholeTreeInterval = 50;

std::string describe(const Digest& digest) {
    std::ostringstream text;
    text << digest;
    return text.str();
}

}  // namespace

Memory::Memory(test::Path subject, test::Path lower)
    : subject_(std::move(subject)), lower_(std::move(lower)) {}

void Memory::observe(const Observation& observation) {
    Moment moment{test::now_ns(), observation.call, {}};
    std::set<ino_t> in_edit;
    for (const Fd& file : observation.files) {
        if (file && (::fcntl(file.get(), F_GETFL) & O_ACCMODE) != O_RDONLY) {
            const struct stat status = stat_of(file.get());
            in_edit.insert(status.st_ino);
            if (S_ISREG(status.st_mode) && status.st_nlink == 0) {
                ever_.insert(test::read_digest(proc_path(file.get())));
            }
        }
    }
    const std::set<ino_t> were_filled = std::exchange(filled_, {});
    for (auto& [path, state] : test::take_picture(lower_)) {
        bool open = false;
        bool blank = false;
        if (S_ISREG(state.mode)) {
            ever_.insert(state.bytes);
            const struct stat status = stat_at(AT_FDCWD, lower_ / path).value();
            open = in_edit.contains(status.st_ino);
            blank = status.st_size == 0 && !were_filled.contains(status.st_ino);
            if (!blank) {
                filled_.insert(status.st_ino);
            }
        }
        // Writing to a FIFO moves its time, and no file system is told.
        state.mtime_ns = S_ISFIFO(state.mode) ? 0 : state.mtime_ns;
        moment.tree[path] = {open ? test::State{} : std::move(state), open, blank};
    }
    if (observation.failed_whiteout) {
        backdate_directories(moment.tree);
    }
    if (moments_.empty() || moments_.back().tree != moment.tree) {
        moments_.push_back(std::move(moment));
    }
}

// A known limit: ext4 moves a directory's time when a whiteout fails, and a failure has no record.
void Memory::backdate_directories(const Tree& tree) {
    for (const auto& [path, now] : tree) {
        std::optional<std::int64_t> old_ns;
        for (auto moment = moments_.rbegin(); S_ISDIR(now.state.mode) && moment != moments_.rend();
             ++moment) {
            const auto seen = moment->tree.find(path);
            if (seen == moment->tree.end() ||
                old_ns.value_or(seen->second.state.mtime_ns) != seen->second.state.mtime_ns) {
                break;
            }
            old_ns = std::exchange(seen->second.state.mtime_ns, now.state.mtime_ns);
        }
    }
}

test::Path Memory::view_of(const Moment& moment) const {
    return test::view_at(subject_, moment.time_ns);
}

std::string Memory::check_path(const Moment& moment, const std::string& path) const {
    // The view would follow a symbolic link that has taken a directory's place.
    if (const auto parent = moment.tree.find(test::Path(path).parent_path());
        path != "." && (parent == moment.tree.end() || !S_ISDIR(parent->second.state.mode))) {
        return {};
    }
    std::optional<test::State> actual = test::read_state(view_of(moment) / path);
    if (actual && S_ISFIFO(actual->mode)) {
        actual->mtime_ns = 0;
    }
    std::string found;
    if (const auto seen = moment.tree.find(path); seen == moment.tree.end()) {
        found = test::difference(std::nullopt, actual);
    } else if (!seen->second.in_edit) {
        found = test::difference(seen->second.state, actual);
    } else if (!actual || !S_ISREG(actual->mode) || !ever_.contains(actual->bytes)) {
        found = "expected bytes that a file once had, but got " +
                (actual ? describe(actual->bytes) : "nothing");
    }
    return found.empty() ? "" : fmt::format("'{}' after {}\n{}", path, moment.call, found);
}

std::string Memory::check_tree(const Moment& moment) const {
    std::set<std::string> paths;
    for (const auto& [path, seen] : moment.tree) {
        if (std::string found = check_path(moment, path); !found.empty()) {
            return found;
        }
        if (S_ISDIR(seen.state.mode)) {
            for (const std::string& name : test::list_names(view_of(moment) / path)) {
                paths.insert(test::Path(path) / name);
            }
        }
    }
    paths.insert(".");
    const auto [listed, seen] =
        std::ranges::mismatch(paths, moment.tree, {}, {}, &Tree::value_type::first);
    if (listed == paths.end() && seen == moment.tree.end()) {
        return {};
    }
    return fmt::format("after {}\nexpected '{}' to be listed, but got '{}'", moment.call,
                       seen == moment.tree.end() ? "" : seen->first,
                       listed == paths.end() ? "" : *listed);
}

std::string Memory::next_change(std::size_t index, const std::string& path) const {
    const auto seen_at = [&](std::size_t at) {
        const auto seen = moments_[at].tree.find(path);
        return seen == moments_[at].tree.end() ? std::nullopt : std::optional(seen->second);
    };
    for (std::size_t later = index + 1; later < moments_.size(); ++later) {
        if (seen_at(later) != seen_at(index)) {
            return "\nand next by " + moments_[later].call;
        }
    }
    return {};
}

void Memory::check_moments(Verdict& verdict) const {
    for (std::size_t index = 1; index < moments_.size() && verdict.difference.empty(); ++index) {
        const Moment& before = moments_[index - 1];
        const Moment& after = moments_[index];
        std::set<std::string> changed;
        for (const auto& [one, other] : {std::pair(&before, &after), std::pair(&after, &before)}) {
            for (const auto& [path, seen] : one->tree) {
                if (const auto twin = other->tree.find(path);
                    twin == other->tree.end() || twin->second != seen) {
                    changed.insert(path);
                }
            }
        }
        for (const std::string& path : changed) {
            for (const Moment* moment : {&before, &after}) {
                if (const std::string found = check_path(*moment, path); !found.empty()) {
                    verdict.difference =
                        found + "\nIt was changed by " + after.call + next_change(index, path);
                    return;
                }
                ++verdict.states;
            }
        }
        if (index % kWholeTreeInterval == 0 || index + 1 == moments_.size()) {
            verdict.difference = check_tree(after);
            verdict.states += after.tree.size();
        }
    }
}

void Memory::check_versions(Verdict& verdict) const {
    std::map<std::string, std::map<Digest, const Moment*>> held;
    for (const Moment& moment : moments_) {
        for (const auto& [path, seen] : moment.tree) {
            if (S_ISREG(seen.state.mode) && !seen.blank) {
                held[path].try_emplace(seen.state.bytes, &moment);
            }
        }
    }
    for (auto& [path, missing] : held) {
        const test::Path directory = subject_ / ".quFile.versions" / path;
        for (const auto& entry : std::filesystem::directory_iterator(directory)) {
            if (!entry.is_regular_file()) {
                continue;
            }
            const Digest bytes = test::read_digest(entry.path());
            if (!ever_.contains(bytes)) {
                verdict.difference =
                    entry.path().native() + " has what no file had: " + describe(bytes);
                return;
            }
            missing.erase(bytes);
            ++verdict.versions;
        }
        if (!missing.empty()) {
            const auto& [bytes, moment] = *missing.begin();
            verdict.difference = fmt::format("no version of '{}' has the {} that it had after {}",
                                             path, describe(bytes), moment->call);
            return;
        }
    }
}

Memory::Verdict Memory::check() const {
    Verdict verdict;
    check_moments(verdict);
    if (verdict.difference.empty()) {
        check_versions(verdict);
    }
    return verdict;
}

}  // namespace qufs::differential
