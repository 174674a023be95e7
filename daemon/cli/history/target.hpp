// SPDX-License-Identifier: GPL-2.0-only
// The operands of the history commands, and what the daemon knows of them.
#pragma once

#include <optional>

#include "cli/base/client.hpp"
#include "cli/restore/tree.hpp"

namespace qufs::cli {

// A path that need not exist, as the deepest live directory above it and the rest.
struct Target {
    Client client;
    std::string directory;  // to put before `path` for the user; may be empty
    std::string path;       // empty for the root of a mount

    // Does not follow a last symbolic link, nor one that has taken a deleted directory's name.
    // Refuses one in the mount that is another user's.
    [[nodiscard]] static Target locate(const std::string& typed);

    [[nodiscard]] std::string shown(const std::string& relative) const;
    [[nodiscard]] std::string shown() const { return shown(path); }

    // The VERSIONs of history_protocol.hpp, oldest first: never none.
    [[nodiscard]] std::vector<Json> versions() const;
    // These cost the same however many there are.
    [[nodiscard]] int64_t latest_number() const;
    [[nodiscard]] Json version(int64_t number) const;
};

// The tree in a view, from a client's directory. The first stat() pins it.
class ServedTree : public Tree {
  public:
    ServedTree(const Client& client, std::string word) : client_(client), word_(std::move(word)) {}

    [[nodiscard]] std::optional<Node> stat(const std::string& path);
    [[nodiscard]] std::vector<Node> list(const std::string& path) override;
    [[nodiscard]] Reader open(const Node& file) override;
    // Takes a file of any view from the same client.
    [[nodiscard]] Fd open_file(const Node& file);
    // The tree's own, once stat() has found something.
    [[nodiscard]] int64_t time_ns() const { return time_ns_; }

  private:
    const Client& client_;
    std::string word_;
    int64_t time_ns_ = 0;
    std::optional<dev_t> served_device_;
};

[[nodiscard]] Node node_of(const Json& entry);

// An --at option.
class AskedTime {
  public:
    // Throws a usage error.
    explicit AskedTime(const Invocation& invocation);

    [[nodiscard]] int64_t time_ns() const { return time_ns_; }
    // Sets "time_ns", and "kept_ns" if thinning has left only a tree from before it.
    void report(int64_t tree_ns, Json& result) const;

  private:
    int64_t now_ns_;
    int64_t time_ns_ = 0;
};

// Why a result has "kept_ns".
[[nodiscard]] std::string thinning_note(const Json& result);

// For a path that the tree of that time lacks.
[[noreturn]] void throw_absent(const Target& target, const AskedTime& asked);

// Throws a usage error.
[[nodiscard]] int64_t version_number(const std::string& typed);

}  // namespace qufs::cli
