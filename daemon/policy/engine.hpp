// SPDX-License-Identifier: GPL-2.0-only
// Turns a source, a caller and a view into an answer, by running policies in sandboxed workers.
//
// Every method is thread-safe, and throws Error with a message that is fit for a user. Calls do not
// queue behind each other, except that two which need the same generated file share one generation.
// The process must have /proc mounted, and must not reap children that it did not start itself.
#pragma once

#include <sys/types.h>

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

// A lower that is across a network. Thread-safe.
class Server {
  public:
    virtual ~Server() = default;

    // Brings the figures of the link up to date by reading this file, which may be O_PATH.
    [[nodiscard]] virtual Machine measure(int file) = 0;
    // Appends the bytes of a file, from an offset up to a size, to another. `heartbeat` may throw.
    virtual void download(int from, std::uint64_t offset, std::uint64_t size, int to,
                          const std::function<void()>& heartbeat) = 0;
};

struct Limits {
    std::uint64_t cache_bytes = 0;
    std::chrono::milliseconds hook_deadline{};
    std::chrono::milliseconds generator_deadline{};
    unsigned programs = 2;
};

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
    unsigned programs = 2;  // that generators may run at once
    // Its files are cached as those of device 0, since the number may differ at the next mount.
    dev_t lower_device = 0;
    Server* server = nullptr;  // if the lower is on one; borrowed
    Fd scratch_directory;      // for large unfinished files, if not the cache's

    // Callbacks are optional, and run on the thread that called the engine.
    std::function<void(const std::string&)> log;  // one line: a failed policy, a withheld file
    std::function<void()> on_slow_work;  // twice a second in a long wait; ECANCELED ends it
    std::function<void()> on_eviction;   // cached files were unlinked to make room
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
    bool versioning = false;         // QUFS_POLICY_VERSIONING
    bool caches = false;             // it has a cache insert hook
    bool is_open = false;            // QUFS_POLICY_OPEN
    bool protecting = false;         // QUFS_POLICY_PROTECTING
};

struct Statistics {
    std::uint64_t cache_files = 0;
    std::uint64_t cache_bytes = 0;
    std::uint64_t cache_limit_bytes = 0;
    std::uint64_t cache_pinned_bytes = 0;
    std::uint64_t cache_hits = 0;
    std::uint64_t cache_evictions = 0;
    std::uint64_t generations = 0;
    std::uint64_t workers_started = 0;
    std::uint64_t policy_failures = 0;
    std::string last_failure;
    std::vector<FailedFile> failed;  // shown as stored, for want of generated content; latest first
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
    // EIO means that the policy did not answer, as on a machine too busy to start its worker.
    [[nodiscard]] Description describe(const Binding& binding);
    // Description::is_open, which takes no worker. False if the policy cannot be found.
    [[nodiscard]] bool is_open(const std::string& policy);

    // A policy that is missing, crashes, overruns or answers badly is logged, and thrown as EIO.
    // A file that its generator cannot handle is logged, and answered as withheld.
    [[nodiscard]] Answer resolve(const Question& question);
    // QUFS_EDIT_RENAME of a source without a descriptor means that a directory leaves the rule. If
    // the policy allows that but it could uncover originals, this throws Error(EROFS). It must not
    // become EXDEV, on which mv would copy the generated bytes and then remove the originals.
    [[nodiscard]] Verdict judge(const Question& question, const Edit& edit);
    // As resolve(), for a source that has a `past`, in the raw view.
    [[nodiscard]] Presentation present(const Question& question);
    // The output that had this token, here or in an earlier engine. Empty if it has been evicted.
    [[nodiscard]] Fd recall(std::string_view token);
    // Runs the cache hooks and follows their advice, however long that takes. A source without a
    // rule is an ordinary file, which is copied if it was requested.
    [[nodiscard]] Stocked stock(const Question& question);
    // What the file `origin` of the source is to hold, now that its generated content of that
    // variant has been edited. Throws Error(EROFS) if the policy refuses.
    [[nodiscard]] Fd merge(const Question& question, const std::string& origin,
                           std::uint64_t variant, int edited);

    // These take paths from the lower root, and mean what is cached of the files at or under them.
    [[nodiscard]] std::vector<CachedFile> cached(const std::string& path) const;
    // Also forgets that generators have failed for those. Returns what it has dropped.
    std::vector<CachedFile> drop(const std::string& path, bool even_if_pinned);
    void note_use(const std::string& path);
    void set_pins(std::vector<std::string> paths);

    // Replaces those of the options, and evicts at once. Calls in progress keep their deadlines.
    void set_limits(const Limits& limits);
    // Frees this much of the cache if it can, and leaves what is pinned.
    void evict(std::uint64_t bytes);

    [[nodiscard]] Statistics statistics() const;

  private:
    struct Parts;
    std::unique_ptr<Parts> parts_;
};

}  // namespace qufs::policy
