// SPDX-License-Identifier: GPL-2.0-only
// What history must remember of a tree, read with plain system calls from a lower or from a view.
#pragma once

#include <compare>
#include <cstdint>
#include <iosfwd>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "support/files.hpp"

namespace qufs::test {

// With Depth::ends, only this much at each end of a file is read.
inline constexpr std::uint64_t kEndBytes = 256 << 10;

enum class Depth { whole, ends };

// A regular file's bytes.
struct Digest {
    int error = 0;  // of opening or reading it; EIO for a version that is lost
    std::uint64_t size = 0;
    std::vector<std::size_t> pages;  // a hash of each

    auto operator<=>(const Digest&) const = default;
};

std::ostream& operator<<(std::ostream& stream, const Digest& digest);

Digest digest_of(std::string_view bytes);
Digest read_digest(const Path& path, Depth depth = Depth::whole);

// Leaves out what views take away: setuid, setgid and capabilities.
struct State {
    mode_t mode = 0;
    uid_t uid = 0;
    gid_t gid = 0;
    std::int64_t mtime_ns = 0;
    std::string target;
    std::map<std::string, std::string> xattrs;
    Digest bytes;

    bool operator==(const State&) const = default;
};

// Empty if there is no such name. Changes no access time but a symbolic link's.
std::optional<State> read_state(const Path& path, Depth depth = Depth::whole);

// By path from the root of the tree, which is ".".
using Picture = std::map<std::string, State>;

Picture take_picture(const Path& root, Depth depth = Depth::whole);

// Each of these is empty if there is no difference.
std::string difference(const std::optional<State>& expected, const std::optional<State>& actual);
std::string difference(const Picture& expected, const Picture& actual);

}  // namespace qufs::test
