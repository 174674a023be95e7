// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <ostream>

#include "backref/index.hpp"
#include "error_of.hpp"
#include "simulation/simulated_disk.hpp"

namespace qufs::backref {

inline std::ostream& operator<<(std::ostream& out, const Record& record) {
    const Reference& reference = record.reference;
    return out << "{block " << reference.block << '+' << reference.length << ", file "
               << static_cast<uint64_t>(reference.file) << ", offset " << reference.offset
               << ", line " << static_cast<uint32_t>(reference.line) << ", from "
               << static_cast<uint64_t>(record.from) << ", to " << static_cast<int64_t>(record.to)
               << '}';
}

}  // namespace qufs::backref

namespace qufs::test {

using backref::Blocks;
using backref::Cp;
using backref::File;
using backref::Index;
using backref::Line;
using backref::Record;
using backref::Reference;
using backref::Snapshot;
using Records = std::vector<Record>;
using Verb = SimulatedDisk::Verb;

inline Reference at(uint64_t block, uint64_t file, uint64_t offset, Line line = Line::root) {
    return {.block = block, .line = line, .file = File{file}, .offset = offset};
}

inline Records owners_of(Index& index, Blocks blocks = {}) {
    Records found;
    index.find_owners(blocks, [&](const Record& owner) {
        found.push_back(owner);
        return true;
    });
    return found;
}

inline Records records_of(Index& index, Blocks blocks = {}) {
    Records found;
    index.find_records(blocks, [&](const Record& record) {
        found.push_back(record);
        return true;
    });
    return found;
}

}  // namespace qufs::test
