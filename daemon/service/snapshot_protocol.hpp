// SPDX-License-Identifier: GPL-2.0-only
// The commands for snapshots, clones and the store. All but "snapshot list" need CAP_SYS_ADMIN.
//
// A *job* replies {"ticket", "result"}. While the result is null or has "done": false, send
// "job poll" {"ticket"} for the next. A job goes on only while it is polled.
//
//   "snapshot list"    {"sizes"?} -> {"snapshots": [{"name", "time_ns", "schedule",
//                      "exclusive_bytes"}]}, oldest first. Only an administrator gets sizes.
//   "snapshot create"  {"name"} or {"prefix"}: a job -> {"name", "time_ns", "uncut"}
//   "snapshot delete"  {"name"}: a job
//
// Each clone has a *line*: a qufs mount of its own over .qufs/clones/ID, whose folder "upper" holds
// the clone's changes. Its *base* is a hidden snapshot in its parent's line, seen as a view that
// overlayfs may walk for any caller: policies trust nobody there, and modes are narrowed.
//
//   "base add"         {"name", "id"}: a job, sent to the parent's line
//   "base remove"      {"id"}: likewise
//   "clone list"       {} -> {"directory", "clones": [CLONE]}
//   "clone add"        CLONE without its id -> {"id"}
//   "clone remove"     {"id"}
//
//   CLONE  "id", "parent" (0 for the mount itself), "snapshot", "path" (from the mount's root
//          unless it is absolute)
//
//   "store holders"    {"offset", "bytes"}: a job, each of whose results has some more of
//                      {"versions": [{"path", "time_ns", "current", "snapshots", "clones"}],
//                      "objects", "unused_objects", "catalog_pages"}
//   "store defrag"     {"dry_run"}: a job -> {"moved_bytes", "extents_before", "extents_after"}
//   "store shrink"     {}: a job -> {"moved_bytes"}
//   "forget"           {"path", "dry_run"}: a job -> {"path", "known", "live", "versions",
//                      "snapshots", "clones", "others", "copies"}
//   "reclaim"          {}: a job -> {"pending_bytes"}
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace qufs::service {

inline constexpr std::string_view kWordSnapshotPrefix = "snap-";
inline constexpr std::string_view kWordBasePrefix = "at-base-";
inline constexpr const char* kClonesFolder = "clones";
inline constexpr const char* kUpperFolder = "upper";

// No snapshot's name has a slash.
inline constexpr std::string_view kBaseNamePrefix = "clone/";

[[nodiscard]] inline std::string base_name(uint64_t clone) {
    return std::string(kBaseNamePrefix) + std::to_string(clone);
}

}  // namespace qufs::service
