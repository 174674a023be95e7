// SPDX-License-Identifier: GPL-2.0-only
#include "support/picture.hpp"

#include <fmt/core.h>
#include <linux/limits.h>
#include <sys/xattr.h>

#include <algorithm>
#include <array>
#include <ostream>
#include <sstream>

#include "io/error.hpp"
#include "io/file.hpp"

namespace qufs::test {
namespace {

constexpr std::size_t kPageBytes = 4096;

void add_pages(Digest& digest, std::string_view bytes) {
    for (std::size_t at = 0; at < bytes.size(); at += kPageBytes) {
        digest.pages.push_back(std::hash<std::string_view>{}(bytes.substr(at, kPageBytes)));
    }
}

std::map<std::string, std::string> read_xattrs(const Path& path) {
    std::array<char, XATTR_LIST_MAX> list;
    const ssize_t length = checked(::llistxattr(path.c_str(), list.data(), kPageBytes),
                                   "list the attributes of " + path.native());
    std::map<std::string, std::string> xattrs;
    std::istringstream names(std::string(list.data(), length));
    for (std::string name; std::getline(names, name, '\0');) {
        // XFS shows each ACL a second time, in its own format.
        if (name == "security.capability" || name.starts_with("trusted.SGI_ACL_")) {
            continue;
        }
        const std::string action = "read " + name + " of " + path.native();
        std::string value(checked(::lgetxattr(path.c_str(), name.c_str(), nullptr, 0), action), 0);
        checked(::lgetxattr(path.c_str(), name.c_str(), value.data(), value.size()), action);
        xattrs[name] = value;
    }
    return xattrs;
}

std::string describe(const std::optional<State>& state) {
    if (!state) {
        return "nothing";
    }
    std::ostringstream text;
    text << fmt::format("mode {:o}, owner {}:{}, mtime {}", state->mode, state->uid, state->gid,
                        state->mtime_ns);
    if (S_ISLNK(state->mode)) {
        text << ", target " << state->target;
    } else if (S_ISREG(state->mode)) {
        text << ", " << state->bytes;
    }
    for (const auto& [name, value] : state->xattrs) {
        text << ", " << name << " of " << digest_of(value);
    }
    return text.str();
}

std::optional<State> find(const Picture& picture, const std::string& path) {
    const auto found = picture.find(path);
    return found == picture.end() ? std::nullopt : std::optional(found->second);
}

}  // namespace

std::ostream& operator<<(std::ostream& stream, const Digest& digest) {
    if (digest.error != 0) {
        return stream << "unreadable: " << std::generic_category().message(digest.error);
    }
    std::uint32_t sum = 0;
    for (const std::size_t page : digest.pages) {
        sum = sum * 31 + static_cast<std::uint32_t>(page);
    }
    return stream << fmt::format("{} bytes #{:08x}", digest.size, sum);
}

Digest digest_of(std::string_view bytes) {
    Digest digest{.size = bytes.size(), .pages = {}};
    add_pages(digest, bytes);
    return digest;
}

Digest read_digest(const Path& path, Depth depth) {
    const Fd file(::open(path.c_str(), O_RDONLY | O_NOATIME | O_CLOEXEC));
    if (!file) {
        return {.error = errno, .pages = {}};
    }
    Digest digest{.size = static_cast<std::uint64_t>(stat_of(file.get()).st_size), .pages = {}};
    std::string buffer(std::min(digest.size, kEndBytes), '\0');
    for (std::uint64_t at = 0; at < digest.size; at += kEndBytes) {
        if (depth == Depth::ends && at == kEndBytes && digest.size > 2 * kEndBytes) {
            at = digest.size - kEndBytes;
        }
        // A read that stops short of a bad page reports the error on the next call.
        const std::size_t wanted = std::min(digest.size - at, kEndBytes);
        for (std::size_t got = 0; got < wanted;) {
            const ssize_t count =
                ::pread(file.get(), &buffer[got], wanted - got, static_cast<off_t>(at + got));
            if (count <= 0) {
                return {.error = count < 0 ? errno : ENODATA, .pages = {}};
            }
            got += count;
        }
        add_pages(digest, {buffer.data(), wanted});
    }
    return digest;
}

std::optional<State> read_state(const Path& path, Depth depth) {
    struct stat status {};
    if (::lstat(path.c_str(), &status) != 0) {
        if (errno == ENOENT || errno == ENOTDIR) {
            return std::nullopt;
        }
        throw_errno("stat " + path.native());
    }
    State state;
    state.mode = status.st_mode & ~(S_ISUID | S_ISGID);
    state.uid = status.st_uid;
    state.gid = status.st_gid;
    state.mtime_ns = status.st_mtim.tv_sec * 1'000'000'000 + status.st_mtim.tv_nsec;
    state.xattrs = read_xattrs(path);
    if (S_ISLNK(state.mode)) {
        state.target = std::filesystem::read_symlink(path);
    } else if (S_ISREG(state.mode)) {
        state.bytes = read_digest(path, depth);
    }
    return state;
}

Picture take_picture(const Path& root, Depth depth) {
    Picture picture;
    std::vector<std::string> pending{"."};
    while (!pending.empty()) {
        const std::string path = std::move(pending.back());
        pending.pop_back();
        const std::optional<State> state = read_state(root / path, depth);
        if (!state) {
            throw Error(ENOENT, (root / path).native() + " is missing");
        }
        picture[path] = *state;
        if (S_ISDIR(state->mode)) {
            for (const std::string& name : list_names(root / path)) {
                pending.push_back(Path(path) / name);
            }
        }
    }
    return picture;
}

std::string difference(const std::optional<State>& expected, const std::optional<State>& actual) {
    if (expected == actual) {
        return {};
    }
    std::string text = "expected " + describe(expected) + "\n but got " + describe(actual);
    if (expected && actual && actual->bytes.error == 0) {
        const std::vector<std::size_t>& pages = expected->bytes.pages;
        if (const auto at = std::ranges::mismatch(pages, actual->bytes.pages).in1;
            at != pages.end()) {
            text += fmt::format("\n from page {} of those read", at - pages.begin());
        }
    }
    return text;
}

std::string difference(const Picture& expected, const Picture& actual) {
    Picture both = expected;
    both.insert(actual.begin(), actual.end());
    std::string text;
    for (const auto& [path, state] : both) {
        if (const std::string found = difference(find(expected, path), find(actual, path));
            !found.empty()) {
            text += fmt::format("'{}':\n{}\n", path, found);
        }
    }
    return text;
}

}  // namespace qufs::test
