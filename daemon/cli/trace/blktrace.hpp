// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <chrono>
#include <optional>

#include "cli/trace/events.hpp"

namespace qufs::cli {

// Runs blktrace on the device until the time is up, or a signal asks this process to end; that ends
// only the trace. Returns how many events the kernel dropped. Call it with no threads.
[[nodiscard]] uint64_t run_blktrace(const sectors::Device& device,
                                    std::optional<std::chrono::seconds> duration,
                                    TraceReader& reader);

// Reads one of blktrace's files, or each NAME.blktrace.N in a directory.
void read_blktrace(const std::string& path, TraceReader& reader);

}  // namespace qufs::cli
