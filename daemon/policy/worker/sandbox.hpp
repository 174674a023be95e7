// SPDX-License-Identifier: GPL-2.0-only
// The steps by which a worker gives up its rights, in order. None can be undone. Each throws Error.
#pragma once

#include <cstdint>

namespace qufs::policy {

// Has the kernel kill this process when the pipe's other end closes, whatever it is doing then.
void die_with(int lifeline);

// Becomes that user and group (if root), with no capabilities, and caps memory and output.
void drop_privileges(unsigned id, std::uint64_t memory_bytes, std::uint64_t output_bytes);

// Allows what allow_only_computing() does, and what the dynamic loader needs to read libraries.
void allow_only_loading();

// From here on, a system call that reaches outside the process and its open descriptors is
// reported on the channel and ends the process.
void allow_only_computing();

// In place of those two: also allows running a program, with threads and with files that it can
// name. Any other system call fails.
void allow_only_a_program();

}  // namespace qufs::policy
