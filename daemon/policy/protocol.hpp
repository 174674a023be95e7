// SPDX-License-Identifier: GPL-2.0-only
// The messages between the engine and a worker. Both come from one build, so this is no contract.
//
// A worker sends one Reply when it has started, and one for each Request. Before that it may send
// any number of Replies with Status::kQuery, each of which the engine answers with a Finding.
// A worker runs code on hostile input: nothing in a Reply may be believed without a check.
#pragma once

#include <qufs/policy.h>

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "policy/binding.hpp"
#include "policy/context.hpp"

namespace qufs::policy {

// The descriptors that a worker starts with.
inline constexpr int kChannelFd = 3;
inline constexpr int kLifelineFd = 4;  // a pipe, whose other end closes when the engine dies
inline constexpr int kLibraryFd = 5;   // the policy, or the program that a jail is to run
// QUFS_PROGRAM_INPUT and QUFS_PROGRAM_OUTPUT, which come with the jail's only request.
inline constexpr int kInputFd = 6;
inline constexpr int kOutputFd = 7;
inline constexpr std::size_t kDescriptorsMax = 4;

// A worker that makes a forbidden system call sends this in place of a length, then its number.
inline constexpr std::uint32_t kForbiddenCall = 0xffffffffU;
inline constexpr std::size_t kMessageMaxBytes = std::size_t{8} << 20U;
inline constexpr std::size_t kReasonMaxBytes = 2000;
inline constexpr std::uint32_t kAllEdits = (1U << QUFS_EDIT_KINDS) - 1;

enum class Operation : std::uint32_t {
    kDescribe,
    kResolve,
    kJudge,
    kGenerate,  // comes with two descriptors: the input and the output
    kAdvise,
    kMerge,  // with those two, and the generated and the edited file, as further representations
};

struct Representation {
    std::string name;
    std::uint64_t size = 0;
    bool is_at_hand = true;
};

struct Request {
    Operation operation = Operation::kDescribe;
    std::vector<Setting> settings;
    std::vector<Representation> representations;
    std::string stem;
    std::string default_name;
    std::string name;
    std::string view;
    bool anonymous = false;
    bool policy_file = false;  // `name` is the container's .policy, which has no content to choose
    Caller caller;
    Machine machine;
    std::uint32_t edit = 0;
    std::uint64_t offset = 0;
    std::uint64_t length = 0;
    std::string argument;
    std::uint32_t occasion = 0;  // QUFS_CALL_OPENED and QUFS_CALL_REQUESTED
    bool is_being_written = false;
    std::vector<std::string> command;  // for a jail
};

// A name and its content, or a content that the cache hooks spoke of.
struct Item {
    std::string name;
    std::uint32_t serving = QUFS_SERVE_STORED;
    std::uint32_t representation = 0;
    std::uint32_t flags = 0;
    std::string argument;
    std::string reason;
    std::uint32_t edits_allowed = 0;
    std::uint32_t edits_refused = 0;
    bool insert = false;
    std::uint32_t eviction = QUFS_EVICT_NORMALLY;
};

struct Declaration {
    std::uint32_t kind = QUFS_DECLARE_VIEW;
    std::string word;
};

enum class Status : std::uint32_t { kDone, kFailed, kRefused, kBadSettings, kQuery };

struct Query {
    enum class Kind : std::uint32_t { kRead, kLocate, kMeasure };

    Kind kind = Kind::kRead;
    std::uint32_t representation = 0;
    std::uint64_t offset = 0;
    std::uint32_t length = 0;
    std::string argument{};  // kLocate, of generated content with these flags
    std::uint32_t flags = 0;
};

struct Finding {
    std::uint32_t error = 0;
    std::string bytes{};
    std::uint32_t presence = QUFS_ABSENT;
    std::uint64_t remote_bytes = 0;
    std::optional<double> bandwidth{};
    std::optional<double> latency_ms{};
};

struct Reply {
    Status status = Status::kDone;
    std::string reason;
    bool renames = false;
    bool chooses_content = false;
    bool caches = false;  // it has a cache insert hook
    std::vector<Declaration> declarations;
    std::vector<Item> items;
    std::uint32_t fields = 0;
    std::uint32_t lifetime_ms = UINT32_MAX;
    std::vector<std::uint32_t> inspected;  // representations whose size or bytes were read
    std::vector<std::string> command;      // the arguments of run()
    Query query;
};

// For Request, Reply and Finding. A frame is a 32-bit length and then that many bytes.
template <typename Message>
[[nodiscard]] std::string encode_frame(const Message& message);

// Takes the bytes after the length. Throws Error(EPROTO) if they are not exactly one message.
template <typename Message>
[[nodiscard]] Message decode(std::string_view bytes);

}  // namespace qufs::policy
