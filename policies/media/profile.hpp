// SPDX-License-Identifier: GPL-2.0-only
// The settings of the platform policy: each profile is conditions, and an encoding.
#pragma once

#include "common/conditions.hpp"
#include "media/transcode.hpp"

namespace qufs::plugin::media {

struct Profile {
    std::string text;  // as it was given
    Conditions conditions{};
    Encoding encoding{};
};

// With no settings, one for MP4. Throws if a setting is wrong, quoting it and listing what is
// valid.
[[nodiscard]] std::vector<Profile> parse_profiles(const Setup& setup);

}  // namespace qufs::plugin::media
