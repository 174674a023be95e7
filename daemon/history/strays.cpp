// SPDX-License-Identifier: GPL-2.0-only
#include "history/strays.hpp"

#include "history/ingest/labels.hpp"
#include "history/ingest/unreadable.hpp"

namespace qufs::history {
namespace {

// From a label to its link. No reboot is as quick.
constexpr int64_t kLinkNs = kNanosecondsPerSecond;

}  // namespace

std::vector<StrayLink> find_stray_links(const Context& context) {
    std::vector<StrayLink> strays;
    for (const KeptId kept : context.spool.passing_links()) {
        const auto live = look_at(context.tree, kept);
        if (!live || live->attributes.links < 2) {
            continue;
        }
        StrayLink& stray = strays.emplace_back(StrayLink{static_cast<uint64_t>(kept), "", 0});
        const auto label = context.spool.label_of(kept);
        if (!label) {
            continue;
        }
        if (const auto named = look_at(context.tree, label->path);
            named && named->file.same_file(live->file)) {
            stray.path = label->path;
        }
        // Unlike a removed file, this one could be changed since, around the module.
        if (is_as_labelled(live->attributes, *label) &&
            nanoseconds_of(live->attributes.ctime) - kLinkNs <= label->made_ns) {
            stray.ctime_ns = label->ctime_ns;
        }
    }
    return strays;
}

}  // namespace qufs::history
