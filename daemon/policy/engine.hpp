// SPDX-License-Identifier: GPL-2.0-only
// Turns a source, a caller and a view into an answer, by running policies in sandboxed workers.
//
// Every method is thread-safe, and throws Error with a message that is fit for a user. Calls do not
// queue behind each other, except that two which need the same generated file share one generation.
// The process must have /proc mounted, and must not reap children that it did not start itself.
#pragma once

#include <chrono>
#include <cstdint>
#include <filesystem>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "io/fd.hpp"
#include "policy/answer.hpp"

namespace qufs::policy {

struct Options {
    // Holds qufs-worker and policies/NAME.so. See default_library_directory().
    std::filesystem::path library_directory;
    // A directory for generated files and nothing else, which only root can enter and no other
    // engine uses. It may be O_PATH. Without one, or when it cannot be written, outputs are memfds.
    Fd cache_directory;
    std::uint64_t cache_limit_bytes = std::uint64_t{1} << 30U;
    std::chrono::milliseconds hook_deadline{2000};
    // A policy may ask for more, in proportion to the size of its input.
    std::chrono::milliseconds generator_deadline{3000};

    // Callbacks are optional, and run on the thread that called the engine.
    std::function<void(const std::string&)> log;  // one line: a failed policy, a withheld file
    std::function<void()> on_slow_work;           // about twice a second during a long wait
    std::function<void()> on_eviction;            // cached files were unlinked to make room
};

// PREFIX/lib/qufs, for a program in PREFIX/bin or PREFIX/sbin.
[[nodiscard]] std::filesystem::path default_library_directory();

struct InstalledPolicy {
    std::string name;
    std::string summary;
    std::vector<std::string> views;
};

struct Description {
    Binding binding;       // the one to store: check() resolves links in the paths of programs
    bool renames = false;  // it has a name hook: QUFS_RULE_RENAMES
    std::vector<std::string> views;  // those of the policy, and those that the settings add
};

struct Statistics {
    std::uint64_t cache_files = 0;
    std::uint64_t cache_bytes = 0;
    std::uint64_t cache_limit_bytes = 0;
    std::uint64_t cache_hits = 0;
    std::uint64_t cache_evictions = 0;
    std::uint64_t generations = 0;
    std::uint64_t workers_started = 0;
    std::uint64_t policy_failures = 0;
    std::string last_failure;
};

class Engine {
  public:
    explicit Engine(Options options);  // starts no process
    Engine(const Engine&) = delete;
    Engine& operator=(const Engine&) = delete;
    Engine(Engine&&) = delete;
    Engine& operator=(Engine&&) = delete;
    ~Engine();  // ends the workers; no call may be in progress

    // Sorted by name. Starts no process.
    [[nodiscard]] std::vector<InstalledPolicy> installed() const;
    // "redacted" and the words of every installed policy, sorted, without "raw".
    [[nodiscard]] std::vector<std::string> view_words() const;

    // For a binding that a user has just typed. Throws Error(EINVAL), quoting the mistake and
    // listing what is valid. Users and groups that the settings name must exist.
    [[nodiscard]] Description check(const Binding& binding);
    // For a stored binding: as check(), but it consults neither accounts nor paths. A rule for
    // which this throws must stay in force, so that its files fail closed.
    [[nodiscard]] Description describe(const Binding& binding);

    // A policy that is missing, crashes, overruns or answers badly is logged, and thrown as EIO.
    // A file that its generator cannot handle is logged, and answered as withheld.
    [[nodiscard]] Answer resolve(const Question& question);
    [[nodiscard]] Verdict judge(const Question& question, const Edit& edit);
    // Runs the cache hooks: an entry for each stored representation, then for each generated one
    // that the policy wants made ahead of use.
    [[nodiscard]] std::vector<CacheAdvice> advise_cache(const Question& question);

    // Replaces those of the options, and evicts at once. Calls in progress keep their deadlines.
    void set_limits(std::uint64_t cache_limit_bytes, std::chrono::milliseconds hook_deadline,
                    std::chrono::milliseconds generator_deadline);

    [[nodiscard]] Statistics statistics() const;

  private:
    struct Parts;
    std::unique_ptr<Parts> parts_;
};

}  // namespace qufs::policy
