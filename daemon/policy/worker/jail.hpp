// SPDX-License-Identifier: GPL-2.0-only
#pragma once

namespace qufs::policy {

// Takes one request from the engine, and replaces this process with the program that it is for.
// The channel is the program's standard error, and also gets the cause if it cannot be started.
[[noreturn]] void become_program(const char* memory_bytes, const char* output_bytes) noexcept;

}  // namespace qufs::policy
