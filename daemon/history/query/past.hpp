// SPDX-License-Identifier: GPL-2.0-only
// The tree at a moment: the live tree, with what the catalog knows of later changes undone.
#pragma once

#include "history/query/keys.hpp"
#include "history/query/rewind.hpp"

namespace qufs::history {

// A file or directory, as the catalog and the live tree know it. At least one does.
struct Subject {
    std::string name;
    std::optional<NodeRow> node;
    std::optional<LiveEntry> live;  // this and its path as they were where ingest stands
    std::string live_path;

    [[nodiscard]] uint32_t type() const;
};

// Everything here needs the catalog's lock.
class Past {
  public:
    Past(const Context& context, Rewind& tree, Keys& keys)
        : context_(context), catalog_(context.catalog), tree_(tree), keys_(keys) {}

    [[nodiscard]] Subject root();
    [[nodiscard]] Subject subject(NodeId id, std::string name);
    [[nodiscard]] std::optional<Subject> child(const Subject& directory, const std::string& name,
                                               Moment at);
    // The root and each component, as far as the path leads.
    [[nodiscard]] std::vector<Subject> walk(const std::string& path, Moment at);

    [[nodiscard]] Entry describe(const Subject& subject, Moment at);
    // With the bytes of this version, and the attributes at the moment.
    [[nodiscard]] Entry describe(const Subject& subject, const VersionRow& version, Moment at);
    // Whether the catalog knows of the live file's last change.
    [[nodiscard]] bool accounted(const Subject& subject);

    // The first names past `after` that these directories have or had, or that are among `names`.
    [[nodiscard]] std::vector<std::string> names(const std::vector<NodeId>& directories,
                                                 std::vector<std::string> names,
                                                 const std::string& after, size_t limit);

    // The moment by which a change that only a ctime shows had been made.
    [[nodiscard]] Moment changed_at(const LiveEntry& live);

  private:
    [[nodiscard]] Attributes attributes(const Subject& subject, Moment at);
    [[nodiscard]] Entry outline(const Subject& subject, Moment at);

    const Context& context_;
    Catalog& catalog_;
    Rewind& tree_;
    Keys& keys_;
};

}  // namespace qufs::history
