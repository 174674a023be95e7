// SPDX-License-Identifier: GPL-2.0-only
// The guest's accounts, and ways to act as one of them.
#pragma once

#include <sys/types.h>

#include <array>
#include <cstring>
#include <functional>
#include <span>
#include <string>
#include <type_traits>

#include "io/fd.hpp"

namespace qufs::test {

struct User {
    const char* name;
    uid_t uid;
    gid_t gid;
    std::span<const gid_t> groups;  // supplementary
};

// These are in the guest's /etc/passwd and /etc/group; scripts/guest/init puts them there. Each
// user has a group of the same name and number. "trusted" and "member" are also in "team".
inline constexpr gid_t team_gid = 2100;
inline constexpr std::array team_groups{team_gid};
inline constexpr User root_user{"root", 0, 0, {}};
inline constexpr User trusted_user{"trusted", 2001, 2001, team_groups};
inline constexpr User guest_user{"guest", 2002, 2002, {}};
inline constexpr User member_user{"member", 2003, 2003, team_groups};

// Makes this process the user for good.
void become(const User& user);

// Gives the calling thread, and no other, the user's real and effective ids, and so no effective
// capabilities, until the end of the scope. It costs a few system calls. Scopes do not nest.
class ActingAs {
  public:
    explicit ActingAs(const User& user);
    ActingAs(const ActingAs&) = delete;
    ActingAs& operator=(const ActingAs&) = delete;
    ~ActingAs();
};

// A function running in a forked process as the user. Catch2's assertions work in it (SECTION and
// GENERATE do not), and so do unshare, chroot and the like, without touching the test's process.
class Task {
  public:
    Task(const User& user, const std::function<std::string()>& function);
    Task(Task&& other) noexcept;
    Task& operator=(Task&&) = delete;
    ~Task();  // kills the process if it was not joined

    [[nodiscard]] pid_t pid() const { return pid_; }

    // Waits, and returns what the function returned. Fails the test if an assertion failed in the
    // function. Throws qufs::Error if the function threw or the process was killed.
    std::string join();

  private:
    pid_t pid_ = -1;
    Fd report_;
};

// Starts a function that returns void, std::string or a trivially copyable value.
template <typename Function>
Task start_as(const User& user, Function function) {
    using Value = std::invoke_result_t<Function>;
    return {user, [&]() -> std::string {
                if constexpr (std::is_void_v<Value>) {
                    function();
                    return {};
                } else if constexpr (std::is_same_v<Value, std::string>) {
                    return function();
                } else {
                    static_assert(std::is_trivially_copyable_v<Value>);
                    const Value value = function();
                    return {reinterpret_cast<const char*>(&value), sizeof value};
                }
            }};
}

// Runs such a function in a Task, and returns its value.
template <typename Function>
auto as_user(const User& user, Function function) {
    using Value = std::invoke_result_t<Function>;
    std::string bytes = start_as(user, function).join();
    if constexpr (std::is_same_v<Value, std::string>) {
        return bytes;
    } else if constexpr (!std::is_void_v<Value>) {
        Value value{};
        std::memcpy(&value, bytes.data(), sizeof value);
        return value;
    }
}

}  // namespace qufs::test
