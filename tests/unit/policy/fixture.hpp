// SPDX-License-Identifier: GPL-2.0-only
// An engine over a scratch directory, with the real and the test policies, and a made-up context.
#pragma once

#include <catch2/catch.hpp>
#include <filesystem>
#include <map>
#include <mutex>
#include <optional>

#include "io/error.hpp"
#include "io/file.hpp"
#include "policy/engine.hpp"

namespace qufs::policy::test {

using Catch::Contains;
using Words = std::vector<std::string>;
using Listing = std::map<std::string, std::string>;  // from each shown name to its bytes

inline const Caller kTrusted{
    1001, "trusted", {{1001, "trusted"}, {2000, "team"}}, "/usr/bin/cat", "/user.slice/a.scope"};
inline const Caller kGuest{1002, "guest", {{1002, "guest"}}, "/usr/bin/less", "/system.slice/b"};
inline const Caller kRoot{0, "root", {{0, "root"}}, "/usr/bin/vi", "/"};
inline constexpr const char* kWithheld = "(withheld)";

Binding binding_of(const std::string& policy, const Words& settings = {});
Listing listing_of(const Answer& answer);
// The message of the Error that the action must throw, with this code.
std::string error_of(int code, const std::function<void()>& action);
bool has_name(int descriptor);

struct FakeServer : Server {
    Machine measure(int /*file*/) override { return measured; }
    void download(int from, std::uint64_t offset, std::uint64_t size, int to,
                  const std::function<void()>& /*heartbeat*/) override {
        append_range(from, offset, size, to);
        bytes += size - offset;
    }

    Machine measured;
    std::uint64_t bytes = 0;
};

class Fixture {
  public:
    Fixture();
    Fixture(const Fixture&) = delete;
    Fixture& operator=(const Fixture&) = delete;
    ~Fixture();

    // Replaces the engine. The cache directory stays.
    void restart(const std::function<void(Options&)>& adjust = {});
    void go_remote(double bandwidth);
    // Paths are relative to the lower. Parents are made.
    void write(const std::string& path, const std::string& bytes) const;
    void wrap(const std::string& container, const Binding& binding, const Listing& files) const;

    // The kind of source follows from the path. `rule` applies outside containers.
    Answer resolve(const std::string& path, const Caller& caller = kGuest,
                   const std::string& view = "", bool prefetch = false);
    Listing see(const std::string& path, const Caller& caller = kGuest,
                const std::string& view = "");
    Verdict judge(const std::string& path, const Edit& edit, const Caller& caller = kGuest);
    Stocked stock(const std::string& path, std::uint32_t occasion);

    [[nodiscard]] Words log() const;
    [[nodiscard]] std::vector<std::filesystem::path> cached_files() const;
    // The process ids of the workers that this process started.
    [[nodiscard]] static std::vector<pid_t> workers();

    const std::filesystem::path root;
    const std::filesystem::path lower = root / "lower";
    const std::filesystem::path policies = root / "lib/policies";
    Binding rule;
    Machine machine;
    FakeServer server;
    std::optional<Engine> engine;

  private:
    Source open(const std::string& path, std::vector<Fd>& keep) const;

    mutable std::mutex mutex_;
    Words log_;
};

}  // namespace qufs::policy::test
