// SPDX-License-Identifier: GPL-2.0-only
// Copies of a server's files, which the module reads in their place. A local lower has none.
#pragma once

#include <sys/stat.h>

#include "policy/cache.hpp"
#include "policy/engine.hpp"

namespace qufs::policy {

// Thread-safe.
class Copies {
  public:
    Copies(const Options& options, Cache& cache) : options_(options), cache_(cache) {}

    [[nodiscard]] bool has(const struct stat& origin) const;
    // The copy, if there is one; else the origin itself, which may be O_PATH.
    [[nodiscard]] Fd open(int origin, const struct stat& status, const std::string& name);
    // Returns the size of the copy if it had to be made. Throws Error: ENOSPC if it does not fit,
    // and ESTALE if the file changes meanwhile.
    std::optional<std::uint64_t> fetch(int origin, CachedFile label, Room room);

  private:
    const Options& options_;
    Cache& cache_;
};

// Appends part of a file of the lower to another, at a pace that suits the server if there is one.
void download(const Options& options, int from, std::uint64_t offset, std::uint64_t size, int to);

}  // namespace qufs::policy
