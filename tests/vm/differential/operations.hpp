// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <string_view>
#include <vector>

#include "call.hpp"

namespace qufs::differential {

enum class Reach {
    descriptors,  // uses or changes the side's open files
    paths,        // uses only paths, so it can also be made directly in the lower
    physical,     // asks what only the lower itself can confirm, such as inode numbers and extents
};

// The first fact that an operation records is negative if it failed.
struct Operation {
    std::string_view name;
    unsigned weight;
    Reach reach;
    void (*apply)(Call&);
};

std::vector<Operation> name_operations();
std::vector<Operation> data_operations();
std::vector<Operation> attribute_operations();
std::vector<Operation> physical_operations();

}  // namespace qufs::differential
