// SPDX-License-Identifier: GPL-2.0-only
// What the engine is asked about a quFile, and what it answers.
#pragma once

#include <qufs/upcall.h>

#include <cstdint>
#include <functional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "io/fd.hpp"
#include "policy/binding.hpp"
#include "policy/context.hpp"

namespace qufs::policy {

// The view in which every policy is shown an anonymous caller.
inline constexpr std::string_view kViewRedacted = "redacted";

enum class SourceKind : std::uint8_t {
    kImplicit,     // a regular file that a rule matches
    kContainer,    // a directory NAME.quFile
    kInContainer,  // a file in the raw view of a container, its .policy included
};

// Bytes that are in no file, such as an old version's.
struct Past {
    std::string identity;  // equal only for equal bytes
    std::uint64_t size = 0;
    std::function<void(std::uint64_t offset, std::span<char> buffer)> read;  // fills it, or throws
};

// Descriptors are borrowed for the call, and may be O_PATH.
struct Source {
    SourceKind kind = SourceKind::kImplicit;
    std::string name;
    int fd = -1;                    // may be -1 in judge(), for a file that does not exist
    int directory_fd = -1;          // kInContainer: the container
    const Binding* rule = nullptr;  // kImplicit: the rule's policy and settings
    std::string directory_path;     // for messages
    const Past* past = nullptr;     // in place of the descriptors; `rule` is then always given
};

struct Question {
    Source source;
    const Caller& caller;
    const Machine& machine;
    std::string view;  // "" for the default view
    // Nobody waits for this answer. The engine spends about a second at most, generates only from
    // small files, and throws without logging where it would have to do more.
    bool prefetch = false;
    bool wait = false;              // deferred content is wanted now
    bool is_being_written = false;  // on this machine
    std::uint32_t occasion = 0;     // for the cache hooks: QUFS_CALL_OPENED, QUFS_CALL_REQUESTED
    bool is_anonymous = false;      // as in the redacted view, whichever this is
};

struct Edit {
    qufs_edit_kind kind = QUFS_EDIT_OPEN;
    std::string shown_name;
    std::uint64_t offset = 0;
    std::uint64_t length = 0;
};

struct Shown {
    qufs_shown wire{};           // complete, name included
    std::string representation;  // the origin's name
    std::string reason;          // why this content, in the policy's words; may be empty
};

// Self-contained: it owns every descriptor that its witnesses and contents mention.
struct Answer {
    std::string source_name;
    std::string policy;              // empty for a container that has no policy file
    std::string reason;              // why these names, in the policy's words; may be empty
    std::vector<std::string> views;  // the view words that the policy knows with these settings
    std::vector<Shown> shown;
    bool caches = false;       // the policy has a cache insert hook
    std::uint32_t fields = 0;  // the QUFS_FIELD_* that were read
    std::uint32_t lifetime_ms = QUFS_LIFETIME_FOREVER;
    qufs_witness source{-1, 0, 0, 0, 0};
    qufs_witness policy_file{-1, 0, 0, 0, 0};
    qufs_witness container{-1, 0, 0, 0, 0};
    std::vector<Fd> descriptors;

    // The result points into `storage`, and is valid while that and this answer are unchanged.
    [[nodiscard]] qufs_answer to_wire(std::uint32_t rule, std::vector<qufs_shown>& storage) const;
};

// What a caller gets of a Past.
struct Presentation {
    qufs_content_kind kind = QUFS_CONTENT_WITHHELD;
    Fd data;            // GENERATED
    std::string token;  // GENERATED: names those bytes
};

struct Verdict {
    bool allowed = false;
    std::string reason;
};

// What following the cache hooks' advice has done.
struct Stocked {
    std::uint64_t files = 0;  // that the cache has gained
    std::uint64_t bytes = 0;
    std::uint32_t fields = 0;           // the QUFS_FIELD_* that the advice depended on
    std::vector<std::string> failures;  // of contents that were wanted, and are not there
};

// A file in the cache, as it is shown to an administrator.
struct CachedFile {
    std::string path;     // of its origin, from the lower root; empty if that is unknown
    std::string content;  // "POLICY ARGUMENT", or empty for a copy
    std::uint32_t eviction = 0;
    std::uint64_t bytes = 0;
    bool is_pinned = false;
};

struct FailedFile {
    std::string path;
    std::string message;
};

}  // namespace qufs::policy
