// SPDX-License-Identifier: GPL-2.0-only
#include "cli/history/stored_tree.hpp"

#include <unistd.h>

#include <algorithm>

#include "io/error.hpp"

namespace qufs::cli {
namespace {

constexpr size_t kPage = 1024;

Node node_from(const history::Entry& entry) {
    const history::Attributes& attributes = entry.attributes;
    Node node;
    node.name = entry.name;
    node.mode = attributes.mode;
    node.uid = attributes.uid;
    node.gid = attributes.gid;
    node.device = attributes.device;
    node.size = attributes.size;
    node.atime = attributes.atime;
    node.mtime = attributes.mtime;
    for (const history::Xattr& xattr : attributes.xattrs) {
        node.xattrs[xattr.name] = xattr.value;
    }
    node.target = entry.target;
    node.identity = std::to_string(entry.file);
    node.file = node.identity + ':' + entry.key;
    node.content = entry.bytes == history::Bytes::lost       ? Content::lost
                   : entry.bytes == history::Bytes::excluded ? Content::excluded
                                                             : Content::stored;
    node.source = entry.key;
    return node;
}

Reader reader_from(history::History& history, const Node& file) {
    return [&history, key = file.source](uint64_t offset, std::span<char> buffer) {
        history.read(key, offset, std::as_writable_bytes(buffer));
    };
}

}  // namespace

Node StoredTree::top() {
    const history::Trail trail = history_.trail("/", when_);
    if (trail.empty()) {
        throw Error(ENOENT, "history has nothing to export");
    }
    return node_from(trail.front());
}

std::vector<Node> StoredTree::list(const std::string& path) {
    std::vector<Node> nodes;
    for (size_t count = kPage; count == kPage;) {
        const auto page =
            history_.list('/' + path, when_, nodes.empty() ? "" : nodes.back().name, kPage);
        std::ranges::transform(page, std::back_inserter(nodes), node_from);
        count = page.size();
    }
    return nodes;
}

Reader StoredTree::open(const Node& file) {
    return reader_from(history_, file);
}

Node VersionTree::directory() {
    Node node;
    node.mode = S_IFDIR | S_IRWXU;
    node.uid = ::geteuid();
    node.gid = ::getegid();
    node.atime.tv_nsec = UTIME_OMIT;
    node.mtime.tv_nsec = UTIME_OMIT;
    return node;
}

std::vector<Node> VersionTree::list(const std::string& path) {
    std::vector<std::string> names;
    for (size_t count = kPage; count == kPage;) {
        const auto page = history_.names('/' + path, names.empty() ? "" : names.back(), kPage);
        names.insert(names.end(), page.begin(), page.end());
        count = page.size();
    }
    std::vector<Node> nodes(names.size(), directory());
    for (size_t index = 0; index < names.size(); ++index) {
        nodes[index].name = names[index];
    }
    for (uint64_t after = 0, count = kPage; count == kPage;) {
        const history::Log log = history_.log('/' + path, after, kPage);
        for (const history::Version& version : log.versions) {
            Node& node = nodes.emplace_back(node_from(version.entry));
            node.name = std::to_string(version.number);
            while (std::ranges::binary_search(names, node.name)) {
                node.name += '~';
            }
            node.mode &= ~(S_ISUID | S_ISGID);
            node.xattrs.erase("security.capability");
            after = version.number;
        }
        count = log.versions.size();
    }
    return nodes;
}

Reader VersionTree::open(const Node& file) {
    return reader_from(history_, file);
}

}  // namespace qufs::cli
