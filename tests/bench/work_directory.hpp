// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <cstdlib>
#include <filesystem>

#include "io/error.hpp"

namespace qufs::bench {

// Where the benchmarks that run on the host find a real disk.
[[nodiscard]] inline std::string disk_directory() {
    const char* directory = std::getenv("TMPDIR");
    return directory != nullptr ? directory : "/var/tmp";
}

// A new directory there, which is removed with all that it holds.
class WorkDirectory {
  public:
    WorkDirectory() : path_(disk_directory() + "/qufs-bench-XXXXXX") {
        if (::mkdtemp(path_.data()) == nullptr) {
            throw_errno("cannot make " + path_);
        }
    }
    WorkDirectory(const WorkDirectory&) = delete;
    WorkDirectory& operator=(const WorkDirectory&) = delete;
    ~WorkDirectory() {
        std::error_code ignored;
        std::filesystem::remove_all(path_, ignored);
    }

    [[nodiscard]] std::filesystem::path path() const { return path_; }

  private:
    std::string path_;
};

}  // namespace qufs::bench
