// SPDX-License-Identifier: GPL-2.0-only
// A disk of the host's, for benchmarks that go by the clock. Needs root.
#pragma once

#include <cstdint>
#include <string>

#include "io/fd.hpp"
#include "support/files.hpp"

namespace qufs::bench {

// A loop device that does direct I/O to a nameless, fully written file in $TMPDIR or /var/tmp.
// Its file system is mounted nowhere, so nothing of it outlasts the process.
class LoopDisk {
  public:
    // With a new "ext4" or "xfs" on it, or blank.
    explicit LoopDisk(uint64_t bytes, const std::string& type = "");

    [[nodiscard]] const test::Path& device() const { return device_; }
    // The file system's root directory.
    [[nodiscard]] int root() const { return root_.get(); }

  private:
    void attach(int image);
    void mount(const std::string& type);

    test::Path device_;
    Fd loop_;
    Fd root_;
};

}  // namespace qufs::bench
