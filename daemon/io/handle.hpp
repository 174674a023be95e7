// SPDX-License-Identifier: GPL-2.0-only
// A file system's own lasting name for a file.
#pragma once

#include <string>

#include "io/fd.hpp"

namespace qufs {

struct FileHandle {
    int type = 0;
    std::string bytes;  // empty if the file system has no handles

    [[nodiscard]] static FileHandle of(int place);
    // O_PATH. Needs CAP_DAC_READ_SEARCH. Empty on failure, which leaves errno: ESTALE if it is
    // gone.
    [[nodiscard]] Fd open(int in_file_system) const;
};

}  // namespace qufs
