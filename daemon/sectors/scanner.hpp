// SPDX-License-Identifier: GPL-2.0-only
// Brings an atlas up to date with the lower, a name at a time. The work that remains is in the
// atlas, so a scan goes on after a restart. Only the atlas's failures are thrown. Not thread-safe.
#pragma once

#include "io/file.hpp"
#include "io/log.hpp"
#include "sectors/atlas.hpp"

namespace qufs::sectors {

// The file at one of Atlas::paths(), if that is still this one. Throws if the lower cannot tell.
[[nodiscard]] std::optional<Found> follow(int lower, const std::vector<std::string>& path,
                                          File file);

// Since a scan started.
struct Tally {
    uint64_t names = 0;
    uint64_t unreadable = 0;
    uint64_t strayed = 0;  // directories that had moved or gone by their turn
};

class Scanner {
  public:
    Scanner(int lower, Atlas& atlas, Logger& log) : lower_(lower), atlas_(atlas), log_(log) {}

    // Has step() look at every file again.
    void start();
    // False if there was nothing to do.
    bool step();

    // Looks at what is at a normal path, and above it. False if its sectors are yet to be chosen.
    bool refresh(const std::string& path);

    [[nodiscard]] const Tally& tally() const { return tally_; }

  private:
    struct Sighting {
        std::optional<Found> found;
        Layout layout;
    };

    struct Listing {
        File directory;
        Fd file{};
        std::optional<DirectoryReader> reader{};  // until its end; then the stale names go
        std::string swept{};
    };

    [[nodiscard]] Sighting see(int directory, File parent, const std::string& name);
    void begin_listing(File directory);
    void list_one();
    void sweep_some();
    template <typename Look>
    void unless_unreadable(File directory, const std::string& name, Look look);

    int lower_;
    Atlas& atlas_;
    Logger& log_;
    std::optional<Listing> listing_;
    Tally tally_;
};

}  // namespace qufs::sectors
