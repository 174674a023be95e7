// SPDX-License-Identifier: GPL-2.0-only
#include "cli/snapshot/directory_tree.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "cli/restore/contents.hpp"
#include "cli/restore/place.hpp"
#include "io/file.hpp"

namespace qufs::cli {

std::vector<Node> DirectoryTree::list(const std::string& path) {
    const Fd directory = open_beneath(top_.get(), "./" + path, O_PATH | O_DIRECTORY);
    std::vector<Node> nodes;
    for (const DirectoryEntry& entry : list_directory(directory.get())) {
        Place place{directory.get(), entry.name, child_path(path, entry.name)};
        place.look();
        if (!place.file) {
            continue;
        }
        const struct stat& status = place.status;
        Node& node = nodes.emplace_back();
        node.name = entry.name;
        node.mode = status.st_mode;
        node.uid = status.st_uid;
        node.gid = status.st_gid;
        node.device = status.st_rdev;
        node.size = status.st_size;
        node.mtime = status.st_mtim;
        node.target = S_ISLNK(status.st_mode) ? place.target() : "";
        node.file =
            fmt::format("{} {}.{} {}.{}", status.st_size, status.st_mtim.tv_sec,
                        status.st_mtim.tv_nsec, status.st_ctim.tv_sec, status.st_ctim.tv_nsec);
        node.source = place.path;
    }
    std::ranges::sort(nodes, {}, &Node::name);
    return nodes;
}

Reader DirectoryTree::open(const Node& file) {
    return reader_of(open_beneath(top_.get(), file.source, O_RDONLY | O_NONBLOCK));
}

}  // namespace qufs::cli
