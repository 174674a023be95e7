// SPDX-License-Identifier: GPL-2.0-only
// Allows changes only to the bytes from start= up to end=, and refuses the kinds of edit that
// refuse= lists. Without end=, it looks at no range.
#include <array>

#include "settings.hpp"

using namespace qufs::plugin;

class Ranged {
  public:
    explicit Ranged(const Setup& setup)
        : settings_(setup, {{"start", "0"}, {"end", ""}, {"refuse", ""}}) {}

    [[nodiscard]] bool edit(const Call& call, const Edit& edit) const {
        constexpr std::array<const char*, QUFS_EDIT_KINDS> kKinds{
            "open",   "write",  "truncate", "allocate", "map", "attributes",
            "create", "remove", "rename",   "replace",  "link"};
        const std::string kind = std::string(",") + kKinds.at(edit.kind) + ",";
        if (("," + settings_["refuse"] + ",").find(kind) != std::string::npos) {
            return false;
        }
        if (settings_["end"].empty() || edit.kind < QUFS_EDIT_WRITE || edit.kind > QUFS_EDIT_MAP) {
            return true;
        }
        const auto [offset, length] = call.range();
        const __u64 end = std::stoull(settings_["end"]);
        call.explain("only bytes " + settings_["start"] + " to " + settings_["end"] +
                     " may change");
        return offset >= std::stoull(settings_["start"]) && offset <= end && length <= end - offset;
    }

  private:
    Settings settings_;
};

QUFS_POLICY(Ranged, .summary = "refuses edits by kind and range, for tests");
