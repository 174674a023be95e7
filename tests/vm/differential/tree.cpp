// SPDX-License-Identifier: GPL-2.0-only
#include "tree.hpp"

#include <dirent.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <sys/ioctl.h>

#include <algorithm>
#include <array>
#include <memory>
#include <set>

#include "io/error.hpp"
#include "io/fd.hpp"

namespace qufs::differential {
namespace {

namespace fs = std::filesystem;

Fd open_quietly(const fs::path& path) {
    return Fd(checked(open(path.c_str(), O_RDONLY | O_NOATIME), "open " + path.string()));
}

struct statx status_of(const fs::path& path) {
    struct statx status {};
    checked(statx(AT_FDCWD, path.c_str(), AT_SYMLINK_NOFOLLOW, STATX_BASIC_STATS, &status),
            "stat " + path.string());
    return status;
}

std::set<std::string> names_in(const fs::path& path) {
    const std::unique_ptr<DIR, int (*)(DIR*)> directory(fdopendir(open_quietly(path).release()),
                                                        closedir);
    std::set<std::string> names;
    while (const dirent* entry = readdir(directory.get())) {
        names.emplace(static_cast<const char*>(entry->d_name));
    }
    names.erase(".");
    names.erase("..");
    return names;
}

// Every path in the tree, each directory before what it holds. The visitor runs before listing.
template <typename Visitor>
void walk(const fs::path& root, Visitor visit) {
    std::vector<fs::path> pending{root};
    while (!pending.empty()) {
        const fs::path path = std::move(pending.back());
        pending.pop_back();
        const struct statx status = status_of(path);
        visit(path, status);
        if (S_ISDIR(status.stx_mode)) {
            for (const std::string& name : names_in(path)) {
                pending.push_back(path / name);
            }
        }
    }
}

void add_contents(Record& record, const fs::path& path) {
    const Fd file = open_quietly(path);
    std::array<char, 65536> buffer;
    while (const auto count = static_cast<std::size_t>(
               checked(read(file.get(), buffer.data(), buffer.size()), "read " + path.string()))) {
        record.add_bytes("bytes", {buffer.data(), count});
    }
}

}  // namespace

Survey survey(const fs::path& root, Detail detail) {
    Survey found;
    std::map<std::uint64_t, std::size_t> inodes;
    walk(root, [&](const fs::path& path, struct statx status) {
        Record& record = found["." + path.string().substr(root.string().size())];
        if (S_ISLNK(status.stx_mode)) {
            record.add_bytes("target", fs::read_symlink(path).string());
            status.stx_atime = {};
        } else if (S_ISREG(status.stx_mode)) {
            add_contents(record, path);
        }
        if (detail == Detail::physical) {
            record.add_physical(status);
        } else {
            record.add_logical(status);
        }
        record.add("inode", inodes.try_emplace(status.stx_ino, inodes.size()).first->second);
        record.add_xattrs(path);
    });
    return found;
}

std::string first_difference(const Survey& expected, const Survey& actual) {
    const auto [left, right] = std::ranges::mismatch(expected, actual);
    if (left == expected.end() && right == actual.end()) {
        return {};
    }
    const auto describe = [](const Survey& tree, Survey::const_iterator entry) {
        return entry == tree.end() ? "no more files"
                                   : "'" + entry->first + "'" + entry->second.describe();
    };
    return "expected " + describe(expected, left) + "\nbut got  " + describe(actual, right);
}

void remove_tree(const fs::path& root) {
    walk(root, [](const fs::path& path, const struct statx& status) {
        if ((status.stx_attributes & (STATX_ATTR_IMMUTABLE | STATX_ATTR_APPEND)) != 0) {
            const Fd file = open_quietly(path);
            int flags = 0;
            checked(ioctl(file.get(), FS_IOC_GETFLAGS, &flags), "get flags of " + path.string());
            flags &= ~(FS_IMMUTABLE_FL | FS_APPEND_FL);
            checked(ioctl(file.get(), FS_IOC_SETFLAGS, &flags), "set flags of " + path.string());
        }
    });
    fs::remove_all(root);
}

}  // namespace qufs::differential
