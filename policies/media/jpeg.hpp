// SPDX-License-Identifier: GPL-2.0-only
// A JPEG as its metadata, which is every application and comment segment before the first scan, and
// its picture, which is all the rest.
#pragma once

#include <qufs/policy.hpp>

namespace qufs::plugin::jpeg {

// The same metadata, size and colour space, at a quality from 1 to 100. Throws Withhold unless the
// file is a whole JPEG.
[[nodiscard]] std::string reduce(std::string_view file, int quality);

// The original's picture with the edited file's metadata. Throws Withhold unless that still has the
// picture of the reduced file.
[[nodiscard]] std::string carry_metadata(std::string_view edited, std::string_view reduced,
                                         std::string_view original);

// Whether this offset, in a reduced file of the first representation, comes before its picture.
[[nodiscard]] bool precedes_pixels(const Call& call, __u64 offset);

}  // namespace qufs::plugin::jpeg
