// SPDX-License-Identifier: GPL-2.0-only
// Where a daemon's log goes: always to a file, and to syslog (or the journal) where there is one.
#pragma once

#include <sys/types.h>

#include <string>

#include "io/fd.hpp"
#include "io/log.hpp"

namespace qufs {

// "/run/qufs/MAJOR:MINOR.log" for the mount with this device number.
[[nodiscard]] std::string log_path(dev_t mount);

[[nodiscard]] bool has_syslog();

// Appends "TIME SEVERITY: LINE" to a file that only its owner can read. A full file becomes
// PATH.1, replacing the one before. Failures lose lines, and never stop the caller.
class LogFile {
  public:
    static constexpr size_t kSizeMax = 1 << 20;

    explicit LogFile(std::string path, size_t size_max = kSizeMax);

    void write(Severity severity, std::string_view line);

  private:
    void open();

    std::string path_;
    size_t size_max_;
    Fd file_;
};

}  // namespace qufs
