// SPDX-License-Identifier: GPL-2.0-only
// History as `qufs` sees it: the served views, and the commands that are relayed (protocol.hpp).
//
// Views. For a name too long to take a suffix, DIR/.quFile.WORD/NAME is NAME.quFile.WORD.
//
//   X.quFile.at-TIME     X as it was then, of whatever type. "yesterday" is 24 hours ago.
//   X.quFile.at-deleted  What has been deleted at or under X, each as it was last, and the
//                        directories that lead there.
//   X.quFile.versions    Always a directory. It has a file "1", "2", ... for each version of the
//                        file X, and a directory of this same kind for each name that the directory
//                        X has or had. If X was both, and had a child called "2", version 2 is
//                        "2~", with as many tildes as make the name free.
//
// Containers appear as in the raw view. Other words that begin "at-" come only from replies.
//
// Commands. Each is sent from a live directory in the default view. "path" is relative to that, has
// no "." or "..", need not exist, and is "" for the directory itself. All but "sync" fail with
// EPERM inside a view or a container. Each sees every change that was finished before it was sent.
//
//   "sync"          {"ticket"?} -> {"done", "ticket", "backlog_bytes", "uncut"}
//       Waits for a second at most. Until it is done, send it again with the ticket. "uncut" counts
//       the open files that could not be given a version.
//
//   "history log"   {"path", "after"?, "limit"?} -> {"versions": [VERSION], "count", "next"}
//       Oldest first; "count" is of them all. Fails with ENOENT if there is not and never was such
//       a file, and with EISDIR if there was only a directory.
//
//   "history stat"  {"path", "word"} -> {"word", "time_ns", "entry": ENTRY}
//       "word" is that of a view other than "versions"; at_word() makes one from a time. Go on with
//       the word of the reply, which shows the same tree whatever is changed or restored later.
//       "time_ns" is that tree's: earlier than was asked, if that time has been thinned.
//
//   "history list"  {"path", "word", "after"?} -> {"entries": [ENTRY], "next"}
//       One directory, in byte order. Fails with EACCES unless the sender may list and search it.
//
// A reply is one page. Unless "next" is null, send the request again with that as "after". A page
// may be empty and yet not the last.
//
//   ENTRY    "name"
//            "mode"      st_mode: the type too, and the setuid and setgid that views take away
//            "uid", "gid", "size", "links", "device"
//            "atime", "mtime"   {"seconds", "nanoseconds"}
//            "file"      a string that is equal for hard links to one file with the same bytes
//            "identity"  a string that is equal for one file, whatever its bytes and the time
//            "target"    of a symbolic link; otherwise null
//            "xattrs"    [{"name", "value"}], ACLs too: those that the sender may read
//            "content"   of a regular file, one of the words below; otherwise null
//            "source"    where to open its bytes, from the directory of the request; or null
//            "deleted"   in at-deleted, false for a directory that only leads to deleted things
//
//   VERSION  an ENTRY, and
//            "id"        from 1
//            "time_ns"   when it came to be; null if that was before history began
//            "author"    a uid; null if it is unknown, or the content is withheld
//            "current"   it is what the path holds now
//            "deleted_ns"  when the file was deleted, if this was its last version; or null
//            "path"      where it was then, from the mount's root; null if the sender may not know
//
// "status" has "history": {"state": "on" | "off" | "failed"}, and when it is on also "store"
// {"path", "bytes", "budget_bytes"}, "versions", "lost_versions", "gaps", "oldest_ns",
// "backlog_bytes", "spool_limit_bytes" and "durability". "explain" has "history": {"versioned",
// "rule", "reason"}.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace qufs::service {

inline constexpr std::string_view kWordVersions = "versions";
inline constexpr std::string_view kWordYesterday = "yesterday";
inline constexpr std::string_view kWordDeleted = "at-deleted";
inline constexpr std::string_view kWordInstantPrefix = "at-ns-";

// The word for a time in nanoseconds since 1970.
[[nodiscard]] inline std::string at_word(int64_t time_ns) {
    return std::string(kWordInstantPrefix) + std::to_string(time_ns);
}

// What a sender gets of a regular file. Only the first two have a "source".
inline constexpr std::string_view kContentStored = "stored";
inline constexpr std::string_view kContentGenerated = "generated";  // redacted: never restore it
inline constexpr std::string_view kContentWithheld = "withheld";    // by permissions or a policy
inline constexpr std::string_view kContentLost = "lost";
inline constexpr std::string_view kContentExcluded = "excluded";  // its bytes were never kept

}  // namespace qufs::service
