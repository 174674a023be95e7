// SPDX-License-Identifier: GPL-2.0-only
// An installed policy, and the workers that run it.
//
// A call takes an idle worker or starts one, so a stuck call delays no other, and there are never
// more workers than the threads that have called at once. A worker that fails is never used again.
#pragma once

#include <atomic>
#include <map>
#include <memory>
#include <mutex>

#include "policy/manifest.hpp"
#include "policy/process.hpp"

namespace qufs::policy {

struct Invocation {
    std::chrono::milliseconds deadline;
    const std::function<void()>& heartbeat;
    std::span<const int> descriptors{};
    std::function<Finding(const Query&)> answer{};
    bool is_patient = false;  // the time spent in answer() does not count, as it needs a server
    // With the request, this identifies the call: one that has just missed its deadline fails at
    // once when repeated, so that those who queued behind it do not each wait as long again.
    std::string subject{};
    bool prefetch = false;
};

// Thread-safe.
class Plugin {
  public:
    Plugin(std::string name, std::filesystem::path worker, Fd library);

    [[nodiscard]] const std::string& name() const { return name_; }
    [[nodiscard]] const Manifest& manifest() const { return manifest_; }
    // Differs between builds of the policy.
    [[nodiscard]] const std::string& build() const { return build_; }
    [[nodiscard]] std::uint64_t workers_started() const { return workers_started_; }

    // Returns Status::kDone, kRefused or kBadSettings, in a reply whose indexes are in range.
    // Otherwise throws an Error that is worded to follow the policy's name.
    [[nodiscard]] Reply call(const Request& request, const Invocation& invocation);
    // The same, but an earlier reply to this very request will do, if it holds for good.
    [[nodiscard]] Reply recall_or_call(const Request& request, const Invocation& invocation);
    // Runs the manifest's program in a jail, with the invocation's two descriptors, which anyone
    // must be allowed to open. Returns why it refused the input, or nothing. Throws as call() does.
    [[nodiscard]] std::string run_program(const std::vector<std::string>& command,
                                          std::uint64_t output_bytes, const Invocation& invocation);

  private:
    std::unique_ptr<Process> take_idle();
    std::unique_ptr<Process> start(const Invocation& invocation);
    Reply converse(const Request& request, const Invocation& invocation);
    void refuse_if_overran(const Request& request, const Invocation& invocation);

    const std::string name_;
    const std::filesystem::path worker_;
    const Fd library_;
    const Manifest manifest_;
    const std::string build_;
    std::atomic<std::uint64_t> workers_started_{0};

    std::mutex mutex_;
    std::vector<std::unique_ptr<Process>> idle_;
    std::map<std::string, Reply> replies_;               // by the request's frame
    std::map<std::string, Clock::time_point> overruns_;  // until when each is held against a call
};

// The policies in one library directory. Each is opened at its first use and then kept, so an
// upgrade takes effect when the daemon restarts. Thread-safe.
class Catalog {
  public:
    explicit Catalog(std::filesystem::path library_directory);

    // Throws Error(EINVAL) with a whole sentence: an unknown name's lists the installed policies.
    [[nodiscard]] Plugin& find(const std::string& name);
    // Those that can be opened, by name.
    [[nodiscard]] std::vector<Plugin*> all();
    [[nodiscard]] std::uint64_t workers_started();

  private:
    Plugin* open(const std::string& name);

    const std::filesystem::path directory_;
    std::mutex mutex_;
    std::map<std::string, Plugin> plugins_;
};

}  // namespace qufs::policy
