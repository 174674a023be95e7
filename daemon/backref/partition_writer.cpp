// SPDX-License-Identifier: GPL-2.0-only
#include "backref/partition_writer.hpp"

namespace qufs::backref {

void PartitionWriter::add(const Record& record) {
    if (record.reference.block >= partition_end_) {
        end_partition();
        partition_end_ = manifest_.blocks_of(manifest_.partition_of(record.reference.block)).end;
        open_.emplace(pages_, Table::from);
        ended_.emplace(pages_, ended_table_);
    }
    (record.to == Cp::never ? open_ : ended_)->add(record);
}

void PartitionWriter::end_partition() {
    if (open_) {
        std::move(*open_).finish(runs_);
        std::move(*ended_).finish(runs_);
    }
}

void PartitionWriter::finish() && {
    end_partition();
    for (Run& run : runs_) {
        manifest_.partitions.at(manifest_.partition_of(run.span.first)).push_back(std::move(run));
    }
}

}  // namespace qufs::backref
