// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include "history/query/lineage.hpp"

namespace qufs::history {

// History's queries of the same names. Thread-safe: each takes the catalog's lock.
class Queries {
  public:
    explicit Queries(const Context& context)
        : context_(context),
          catalog_(context.catalog),
          keys_(context),
          tree_(context),
          past_(context, tree_, keys_),
          lineage_(context, past_, keys_) {}

    [[nodiscard]] Moment moment_at(int64_t time_ns);
    [[nodiscard]] Log log(const std::string& path, uint64_t after, size_t limit);
    [[nodiscard]] Trail trail(const std::string& path, When when);
    [[nodiscard]] Trail trail(NodeId node, Moment moment);
    [[nodiscard]] std::vector<Entry> list(const std::string& path, When when,
                                          const std::string& after, size_t limit);
    [[nodiscard]] std::vector<std::string> names(const std::string& path, const std::string& after,
                                                 size_t limit);
    [[nodiscard]] Trail latest(const std::string& path);
    [[nodiscard]] Trail whereabouts(NodeId node);
    [[nodiscard]] std::vector<std::string> paths(NodeId node, Moment moment, size_t limit);
    [[nodiscard]] Keys& keys() { return keys_; }

  private:
    [[nodiscard]] std::vector<Entry> list_deleted(const std::string& path, Moment moment,
                                                  const std::string& after, size_t limit);
    [[nodiscard]] Trail climb(NodeId node, Moment moment, bool as_now);
    [[nodiscard]] bool only_excluded(const std::vector<NodeId>& directories,
                                     const std::string& name);

    const Context& context_;
    Catalog& catalog_;
    Keys keys_;
    Rewind tree_;
    Past past_;
    Lineage lineage_;
};

}  // namespace qufs::history
