// SPDX-License-Identifier: GPL-2.0-only
// The operands of the history commands, and what the daemon knows of them.
#pragma once

#include <optional>

#include "cli/client.hpp"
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

  private:
    const Client& client_;
    std::string word_;
    std::optional<dev_t> served_device_;
};

[[nodiscard]] Node node_of(const Json& entry);

// These throw usage errors.
[[nodiscard]] int64_t version_number(const std::string& typed);
[[nodiscard]] int64_t time_option(const Invocation& invocation);
void refuse_together(const Invocation& invocation, const std::vector<std::string>& options);

[[nodiscard]] const Json& pick_version(const Target& target, const std::vector<Json>& versions,
                                       int64_t number);

}  // namespace qufs::cli
