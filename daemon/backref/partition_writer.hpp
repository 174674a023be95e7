// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include "backref/manifest.hpp"

namespace qufs::backref {

// Deals sorted records out to new runs, by partition and by table.
class PartitionWriter {
  public:
    // A record with an end goes to `ended`, To or Combined; any other to From.
    PartitionWriter(Pages& pages, Manifest& manifest, Table ended)
        : pages_(pages), manifest_(manifest), ended_table_(ended) {}

    void add(const Record& record);
    // Only now does the manifest change.
    void finish() &&;

  private:
    void end_partition();

    Pages& pages_;
    Manifest& manifest_;
    Table ended_table_;
    uint64_t partition_end_ = 0;
    std::optional<RunWriter> open_;
    std::optional<RunWriter> ended_;
    std::vector<Run> runs_;
};

}  // namespace qufs::backref
