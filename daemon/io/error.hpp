// SPDX-License-Identifier: GPL-2.0-only
// The one error style of qufs's programs: throw Error, and catch it where a request or a command
// ends. The message names the object and the cause, and is fit to show to a user.
#pragma once

#include <cerrno>
#include <stdexcept>
#include <string>
#include <string_view>
#include <system_error>

namespace qufs {

class Error : public std::runtime_error {
  public:
    Error(int code, const std::string& message) : std::runtime_error(message), code_(code) {}

    // The positive errno that a system call reports for this failure.
    [[nodiscard]] int code() const noexcept { return code_; }

  private:
    int code_;
};

[[nodiscard]] inline bool is_shortage(const Error& error) {
    return error.code() == ENOSPC || error.code() == EDQUOT;
}

// Throws "ACTION: description of code".
[[noreturn]] inline void throw_errno(std::string_view action, int code = errno) {
    throw Error(code, std::string(action) + ": " + std::generic_category().message(code));
}

// Returns a system call's result, or throws if it is negative.
template <typename Result>
Result checked(Result result, std::string_view action) {
    if (result < 0) {
        throw_errno(action);
    }
    return result;
}

}  // namespace qufs
