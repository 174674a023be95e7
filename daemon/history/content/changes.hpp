// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <map>

#include "history/content/past.hpp"

namespace qufs::history {

class RangeSet {
  public:
    void add(uint64_t start, uint64_t end);
    [[nodiscard]] bool touches(uint64_t start, uint64_t end) const;
    [[nodiscard]] size_t size() const { return ends_.size(); }

  private:
    std::map<uint64_t, uint64_t> ends_;  // by start; no two touch
};

// Remembers, for the larger files that were captured last, where they have changed since. Whenever
// it is in doubt it forgets, which costs one whole reading of the file. Not thread-safe.
class ChangeTracker {
  public:
    void observe(const Step& step);
    void captured(const FileAt& state, const Content& content);

    // Outside these ranges and below both sizes, the file has the content's bytes. Null if unknown.
    [[nodiscard]] const RangeSet* changes(const FileAt& state, const Content& since);

  private:
    struct Tracked {
        FileId file;
        Content content;
        uint64_t position = 0;
        CtimeChain chain;
        RangeSet changed;
    };

    void apply(const FileId& file, const Event& event);
    void forget(uint64_t inode);

    // Of the step last observed, which a capture may begin before or within.
    uint64_t step_start_ = 0;
    uint64_t step_end_ = 0;
    std::vector<std::pair<FileId, Event>> step_events_;

    std::map<uint64_t, Tracked> files_;  // by inode
    size_t ranges_ = 0;
};

}  // namespace qufs::history
