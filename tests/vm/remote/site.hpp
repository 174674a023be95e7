// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <thread>

#include "media/pictures.hpp"
#include "support/io.hpp"
#include "support/nfs.hpp"
#include "support/report.hpp"

namespace qufs::test {

// A server whose root belongs to the user "trusted".
struct Export {
    Export();

    // Makes a file of that user's, on the server itself.
    void plant(const Path& name, std::string_view bytes, mode_t mode = 0644) const;

    const Lower disk;
    NfsServer server{disk.path()};
};

// A machine that has mounted qufs over its own mount of the server.
struct Machine {
    Machine(const Export& shared, const std::string& version, const std::string& options = "");

    Path operator/(const Path& name) const { return mount / name; }
    // So that what is read next comes from the server, or from the cache.
    void forget_pages() const;

    NfsClient client;
    const Path store = scratch_directory();
    const Path cache = scratch_directory();
    Mount mount;
};

Report report_of(const Mount& mount, Command arguments);
// Waits until the cache has so many files, and nothing more is on its way.
[[nodiscard]] bool comes_to_cache(const Mount& mount, std::uint64_t files);
// A file of tests/media/encode-samples.
std::string sample(const std::string& name);
// Replaces a file's bytes in place, and returns the errno of the first call that fails.
int rewrite(const Path& path, std::string_view bytes, int flags = O_TRUNC);

}  // namespace qufs::test
