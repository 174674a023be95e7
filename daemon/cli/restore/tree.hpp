// SPDX-License-Identifier: GPL-2.0-only
// A tree as history knows it at one moment, whether the daemon serves it or it is read offline.
#pragma once

#include <sys/stat.h>

#include <cstdint>
#include <functional>
#include <map>
#include <span>
#include <string>
#include <vector>

namespace qufs::cli {

enum class Content { stored, generated, withheld, lost, excluded };

using Xattrs = std::map<std::string, std::string>;

struct Node {
    std::string name;
    mode_t mode = 0;
    uid_t uid = 0;
    gid_t gid = 0;
    dev_t device = 0;
    uint64_t size = 0;
    timespec atime{};
    timespec mtime{};
    Xattrs xattrs;
    std::string target;    // of a symbolic link
    std::string identity;  // equal for the names of one file, at any moment
    std::string file;      // likewise, but only while it has the same bytes
    Content content = Content::stored;
    std::string source;    // by which its Tree finds the bytes
    bool deleted = false;  // in a tree of deleted things, unless it only leads to them
};

// Fills the buffer from an offset within the file, or throws.
using Reader = std::function<void(uint64_t offset, std::span<char> buffer)>;

// Paths are relative, and "" is the top.
class Tree {
  public:
    Tree() = default;
    Tree(const Tree&) = delete;
    Tree& operator=(const Tree&) = delete;
    virtual ~Tree() = default;

    [[nodiscard]] virtual std::vector<Node> list(const std::string& path) = 0;
    [[nodiscard]] virtual Reader open(const Node& file) = 0;
};

[[nodiscard]] inline std::string child_path(const std::string& path, const std::string& name) {
    return path.empty() || name.empty() ? path + name : path + '/' + name;
}

}  // namespace qufs::cli
