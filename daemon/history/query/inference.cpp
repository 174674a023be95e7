// SPDX-License-Identifier: GPL-2.0-only
#include "history/query/inference.hpp"

#include <sys/stat.h>

#include "io/time.hpp"

namespace qufs::history {
namespace {

constexpr int64_t kBriefNs = 10 * kNanosecondsPerSecond;

bool is_brief(const LinkRow& link) {
    return link.since != kAlways && link.until.value - link.since.value < kBriefNs;
}

// Only a crash gives a name back to a file that had lost its last.
bool has_returned(Catalog& catalog, const LinkRow& link, const FileId& id) {
    const auto node = catalog.find_node(link.node);
    return node && node->gone != kForever && link.ending != Ending::vanished &&
           !id.handle.empty() && node->file.same_file(id);
}

}  // namespace

bool is_backup(const LinkRow& link) {
    return is_brief(link) && link.origin_parent == link.parent &&
           link.name == link.origin_name + "~";
}

bool is_incidental(const LinkRow& link, Moment last_creation) {
    return is_backup(link) || (is_brief(link) && link.until < last_creation);
}

bool had_known_names(Catalog& catalog, const FileId& id, const Attributes& file) {
    const auto node = S_ISDIR(file.mode) ? std::nullopt : catalog.identify(id);
    return node &&
           (node->born != kAlways ||
            (file.links == 1 && catalog.first<LinkRow>("WHERE node = ? AND ending IN (?, ?)",
                                                       node->id, Ending::none, Ending::vanished)));
}

// A file's ctime also moves with its other names. Then a crash that left it at this one, or its
// last change that had no record, is the better guess.
Moment latest_arrival(const Context& context, const std::optional<LinkRow>& last, const FileId& id,
                      const Attributes& file) {
    const int64_t ctime_ns = nanoseconds_of(file.ctime);
    const Moment changed = context.moment_of(ctime_ns);
    Catalog& catalog = context.catalog;
    if (!S_ISREG(file.mode) || (file.links <= 1 && !(last && has_returned(catalog, *last, id)))) {
        return changed;
    }
    if (last && last->ending == Ending::vanished) {
        return last->until;
    }
    const auto node = catalog.identify(id);
    if (!node || (node->ctime_ns != ctime_ns && !catalog.edit_of(node->id))) {
        return changed;
    }
    const auto unseen = catalog.first<VersionRow>(
        "WHERE node = ? AND author = ? ORDER BY since DESC", node->id, kNoAuthor);
    return unseen ? std::min(changed, unseen->since) : changed;
}

// In a copy of the lower, everything was made when it was copied.
std::optional<Moment> birth_of(const Context& context, const LiveEntry& live) {
    const Moment first = context.catalog.head().first;
    const Moment born = context.moment_of(live.born_ns);
    const bool is_known = live.born_ns != 0 && first != kAlways && born > first &&
                          context.moment_of(context.tree.spool_born_ns()) <= first;
    return is_known ? std::optional(born) : std::nullopt;
}

Moment last_creation_in(Catalog& catalog, NodeId directory) {
    return {catalog.run("SELECT max(since) FROM link WHERE parent = ?", directory).value_or(0)};
}

}  // namespace qufs::history
