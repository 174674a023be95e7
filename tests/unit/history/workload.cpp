// SPDX-License-Identifier: GPL-2.0-only
#include "workload.hpp"

#include <fmt/core.h>
#include <sys/stat.h>

#include <algorithm>

#include "io/path.hpp"
#include "io/text.hpp"

namespace qufs::test {
namespace {

// Few, so that they are often used again.
const Strings kNames{"a", "b", "c", "a~", "new\nline", "\xff\xfe", "%_'", std::string(255, 'n')};
constexpr size_t kOpenMax = 3;

bool is_directory(uint32_t mode) {
    return S_ISDIR(mode);
}

bool is_no_directory(uint32_t mode) {
    return !S_ISDIR(mode);
}

bool is_anything(uint32_t /*mode*/) {
    return true;
}

std::string shown(const std::string& path) {
    std::string text;
    for (const std::string_view name : split(path, "/")) {
        text += "/" + printable(name.substr(0, 3));
    }
    return text;
}

}  // namespace

std::string Workload::pick(const std::function<bool(uint32_t)>& fits) {
    Strings paths;
    if (!frames.empty()) {
        for (const auto& [path, item] : frames.back().picture) {
            if (path != "/" && fits(item.attributes.mode)) {
                paths.push_back(path);
            }
        }
    }
    return paths.empty() ? "" : paths[below(paths.size())];
}

std::string Workload::pick_file() {
    return pick([](uint32_t mode) { return S_ISREG(mode); });
}

std::string Workload::pick_free_name() {
    const std::string directory = below(3) == 0 ? "" : pick(is_directory);
    const std::string path = directory + "/" + kNames[below(kNames.size())];
    return machine_.lower->find(path) ? "" : path;
}

std::string Workload::some_bytes() {
    const size_t kind = below(40);
    if (kind < 4) {
        return kind == 0 ? "" : "the same again";
    }
    const size_t size =
        kind == 4 ? kBorrowBytes + below(kBorrowBytes) : below(kind < 10 ? 9000 : 90);
    return noise(random_(), size + 1);
}

Workload::Open* Workload::edit_of(const std::string& path) {
    const auto edit = std::ranges::find(open_, machine_.lower->find(path), &Open::node);
    return edit == open_.end() ? nullptr : &*edit;
}

void Workload::cut(Open& edit) {
    std::string bytes(edit.node->attributes.size, '\0');
    edit.node->pages.read(0, bytes);
    edit.before = {edit.node->attributes, std::make_shared<const std::string>(std::move(bytes)),
                   edit.node->id.generation};
    edit.written = false;
}

void Workload::open(const std::string& path, bool is_new) {
    Open& edit = open_.emplace_back(machine_.module, path);
    edit.node = machine_.lower->at(path);
    cut(edit);
    edit.before.any_attributes = is_new;  // no picture was taken of it
}

void Workload::write(const std::string& path,
                     const std::function<void(SimulatedModule::File&)>& how) {
    if (Open* edit = edit_of(path)) {
        edit->written = true;
    }
    SimulatedModule::File file(machine_.module, path);
    how(file);
}

void Workload::scribble(SimulatedModule::File& file, uint64_t size) {
    const uint64_t offset = below(size + 100);
    switch (below(5)) {
        case 0:
            file.append(noise(random_(), 20));
            break;
        case 1:
            file.truncate(offset);
            break;
        case 2:
            file.punch(offset, below(10'000));
            break;
        default:
            file.write(offset, noise(random_(), 30));
    }
}

// An edit is cut when its file loses a name.
void Workload::remove(const std::string& path) {
    Open* edit = edit_of(path);
    machine_.module.remove(path);
    if (edit != nullptr) {
        cut(*edit);
    }
}

void Workload::rename(const std::string& from, const std::string& to) {
    Open* edit = edit_of(to);
    machine_.module.rename(from, to);
    if (edit != nullptr && !machine_.lower->find(from)) {
        cut(*edit);
    }
}

void Workload::change_attributes(const std::string& path) {
    machine_.module.change(path, [&](history::Attributes& attributes) {
        switch (below(4)) {
            case 0:
                attributes.mode = (attributes.mode & S_IFMT) | below(07777);
                break;
            case 1:
                attributes.uid = below(3);
                attributes.gid = below(3);
                break;
            case 2:
                attributes.mtime = {static_cast<time_t>(below(1U << 30U)), 5};
                break;
            default:
                attributes.xattrs.assign(below(2), {"user.note", std::to_string(below(100))});
        }
    });
}

// Returns what it did, or "" if the tree did not allow its choice.
std::string Workload::try_change() {
    SimulatedModule& module = machine_.module;
    const std::string file = pick_file();
    const std::string free = pick_free_name();
    const std::string any = pick(is_anything);
    const std::string leaf = pick(is_no_directory);
    const std::string other = pick(is_anything);
    const auto did = [](std::string_view verb, const std::string& first,
                        const std::string& second = "") {
        return fmt::format("{} {} {}", verb, shown(first), shown(second));
    };
    const size_t kind = below(40);
    if (kind < 5 && !free.empty()) {
        module.save(free, some_bytes());
        return did("create", free);
    }
    if (kind == 5 && !free.empty() && open_.size() < kOpenMax) {
        module.create(free);
        open(free, true);
        return did("create and hold", free);
    }
    if (kind >= 6 && kind < 8 && !free.empty()) {
        module.mkdir(free);
        return did("mkdir", free);
    }
    if (kind == 8 && !free.empty()) {
        below(2) == 0 ? module.symlink(kNames[below(kNames.size())], free)
                      : module.create(free, S_IFIFO | 0600);
        return did("make special", free);
    }
    if (kind >= 9 && kind < 11 && !free.empty() && !leaf.empty()) {
        module.link(leaf, free);
        return did("link", leaf, free);
    }
    if (kind >= 11 && kind < 14 && !file.empty()) {
        write(file, [&](SimulatedModule::File& opened) {
            opened.truncate(0);
            opened.write(0, some_bytes());
        });
        return did("rewrite", file);
    }
    if (kind >= 14 && kind < 18 && !file.empty()) {
        const uint64_t size = machine_.lower->at(file)->attributes.size;
        write(file, [&](SimulatedModule::File& opened) { scribble(opened, size); });
        return did("edit", file);
    }
    if (kind >= 18 && kind < 20 && !file.empty()) {
        const std::string draft = join_path(split_path(file).directory, "draft");
        module.save(draft, some_bytes());
        rename(draft, file);
        return did("save by rename", file);
    }
    if (kind >= 20 && kind < 23 && !any.empty() && machine_.lower->at(any)->entries.empty()) {
        remove(any);
        return did("remove", any);
    }
    if (kind >= 23 && kind < 26 && !any.empty() && !free.empty() && !is_within(free, any)) {
        rename(any, free);
        return did("move", any, free);
    }
    if (kind >= 26 && kind < 29 && !any.empty() && !is_within(any, other) &&
        !is_within(other, any)) {
        const auto victim = machine_.lower->at(other);
        if (kind == 26) {
            module.exchange(any, other);
            return did("exchange", any, other);
        }
        if (victim->entries.empty() &&
            S_ISDIR(victim->attributes.mode) == S_ISDIR(machine_.lower->at(any)->attributes.mode)) {
            rename(any, other);
            return did("move over", any, other);
        }
    }
    if (kind >= 29 && kind < 32) {
        const std::string path = any.empty() || below(10) == 0 ? "/" : any;
        change_attributes(path);
        return did("change attributes", path);
    }
    if (kind >= 32 && kind < 34 && !file.empty() && open_.size() < kOpenMax &&
        edit_of(file) == nullptr) {
        open(file, false);
        return did("hold", file);
    }
    if (kind >= 34 && !open_.empty()) {
        const auto edit = std::next(open_.begin(), below(open_.size()));
        const uint64_t inode = edit->node->id.inode;
        if (kind >= 37) {
            open_.erase(edit);
            return fmt::format("close inode {}", inode);
        }
        scribble(edit->file, edit->node->attributes.size);
        edit->written = true;
        return fmt::format("write to inode {}", inode);
    }
    return "";
}

void Workload::record(std::string change, int64_t start_ns) {
    Picture picture = picture_of(*machine_.lower);
    for (auto& [path, item] : picture) {
        if (const Open* edit = edit_of(path)) {
            item = edit->before;
        } else if (!frames.empty()) {
            const auto earlier = frames.back().picture.find(path);
            if (earlier != frames.back().picture.end() && *earlier->second.bytes == *item.bytes) {
                item.bytes = earlier->second.bytes;
            }
        }
    }
    frames.push_back({std::move(change), start_ns, mark_time(machine_), std::move(picture)});
}

void Workload::change() {
    const int64_t start_ns = machine_.lower->now_ns();
    std::string done;
    while (done.empty()) {
        done = try_change();
    }
    record(std::move(done), start_ns);
}

void Workload::close_all() {
    const int64_t start_ns = machine_.lower->now_ns();
    open_.clear();
    record("close all", start_ns);
}

void Workload::sync(history::History& history) {
    const int64_t start_ns = machine_.lower->now_ns();
    machine_.sync(history);
    for (Open& edit : open_) {
        if (edit.written) {
            cut(edit);
        }
    }
    record("sync", start_ns);
}

std::string Workload::remove_tree() {
    std::string top = pick(is_directory);
    machine_.lower->advance(kMinute);
    const int64_t start_ns = machine_.lower->now_ns();
    if (!top.empty()) {
        const Picture doomed = subtree(frames.back().picture, top);
        for (auto item = doomed.rbegin(); item != doomed.rend(); ++item) {
            remove(item->first);
        }
    }
    record("remove the tree " + shown(top), start_ns);
    return top;
}

}  // namespace qufs::test
