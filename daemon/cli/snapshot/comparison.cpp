// SPDX-License-Identifier: GPL-2.0-only
#include "cli/snapshot/comparison.hpp"

#include <algorithm>
#include <optional>

#include "cli/restore/contents.hpp"
#include "io/error.hpp"
#include "io/path.hpp"

namespace qufs::cli {
namespace {

using Kind = Difference::Kind;

class Comparison {
  public:
    Comparison(Tree& earlier, Tree& later, const std::function<void()>& advance)
        : earlier_(earlier), later_(later), advance_(advance) {}

    std::vector<Difference> run() && {
        compare_directories("");
        pair_renames();
        std::ranges::stable_sort(found_, {}, &Difference::path);
        return std::move(found_);
    }

  private:
    using Nodes = std::map<std::string, Node>;  // by path

    std::optional<std::vector<Node>> list(Tree& tree, const std::string& path) {
        try {
            return tree.list(path);
        } catch (const Error& error) {
            if (error.code() != EACCES || path.empty()) {
                throw;
            }
            found_.push_back({Kind::unreadable, path, "", true});
            return std::nullopt;
        }
    }

    void gather(Tree& tree, const std::string& path, const Node& node, Nodes& nodes) {
        advance_();
        nodes.emplace(path, node);
        const auto children = S_ISDIR(node.mode) ? list(tree, path) : std::nullopt;
        for (const Node& child : children.value_or(std::vector<Node>())) {
            gather(tree, child_path(path, child.name), child, nodes);
        }
    }

    bool has_same_bytes(const Node& old, const Node& now) {
        if (!S_ISREG(old.mode)) {
            return old.target == now.target && old.device == now.device;
        }
        try {
            return old.size == now.size &&
                   (old.file == now.file ||
                    same_bytes(earlier_.open(old), later_.open(now), old.size));
        } catch (const Error&) {
            return false;
        }
    }

    void compare_nodes(const std::string& path, const Node& old, const Node& now) {
        const bool is_directory = S_ISDIR(old.mode);
        if (!has_same_bytes(old, now)) {
            found_.push_back({Kind::modified, path});
        } else if (std::tie(old.mode, old.uid, old.gid, old.xattrs) !=
                       std::tie(now.mode, now.uid, now.gid, now.xattrs) ||
                   (!is_directory && std::tie(old.mtime.tv_sec, old.mtime.tv_nsec) !=
                                         std::tie(now.mtime.tv_sec, now.mtime.tv_nsec))) {
            found_.push_back({Kind::updated, path, "", is_directory});
        }
    }

    void compare_directories(const std::string& path) {
        auto before = list(earlier_, path);
        const auto after = before ? list(later_, path) : std::nullopt;
        if (!after) {
            return;
        }
        Nodes olds;
        for (Node& node : *before) {
            olds.emplace(child_path(path, node.name), std::move(node));
        }
        for (const Node& now : *after) {
            const std::string child = child_path(path, now.name);
            const auto old = olds.find(child);
            if (old == olds.end() || ((old->second.mode ^ now.mode) & S_IFMT) != 0) {
                gather(later_, child, now, added_);
                continue;
            }
            advance_();
            compare_nodes(child, old->second, now);
            if (S_ISDIR(now.mode)) {
                compare_directories(child);
            }
            olds.erase(old);
        }
        for (const auto& [child, old] : olds) {
            gather(earlier_, child, old, removed_);
        }
    }

    // A directory comes before what it holds.
    void pair_renames() {
        std::map<std::string, std::string> gone;     // paths, by identity
        std::map<std::string, std::string> origins;  // of the directories that have moved
        for (const auto& [path, node] : removed_) {
            gone.emplace(node.identity, path);
        }
        for (const auto& [path, now] : added_) {
            const auto origin =
                now.identity.empty() ? decltype(gone)::node_type() : gone.extract(now.identity);
            if (!origin) {
                found_.push_back({Kind::added, path, "", S_ISDIR(now.mode)});
                continue;
            }
            const std::string& from = origins[path] = origin.mapped();
            const auto parent = origins.find(split_path(path).directory);
            if (parent == origins.end() || child_path(parent->second, now.name) != from) {
                found_.push_back({Kind::renamed, path, from, S_ISDIR(now.mode)});
            }
            compare_nodes(path, removed_.extract(from).mapped(), now);
        }
        for (const auto& [path, old] : removed_) {
            found_.push_back({Kind::removed, path, "", S_ISDIR(old.mode)});
        }
    }

    Tree& earlier_;
    Tree& later_;
    const std::function<void()>& advance_;
    Nodes added_;
    Nodes removed_;
    std::vector<Difference> found_;
};

}  // namespace

std::vector<Difference> compare(Tree& earlier, Tree& later, const std::function<void()>& advance) {
    return Comparison(earlier, later, advance).run();
}

}  // namespace qufs::cli
