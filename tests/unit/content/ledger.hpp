// SPDX-License-Identifier: GPL-2.0-only
// What a lower has held, and what its history therefore must and may say after a power cut.
#pragma once

#include <map>
#include <set>

#include "simulation/simulated_machine.hpp"

namespace qufs::test {

class Ledger {
  public:
    static constexpr const char* kScratch = "/scratch";  // is left out
    static constexpr history::Settings kSettings{.borrow_bytes = uint64_t{64} << 10};

    struct Tally {
        uint64_t whole = 0;  // files at synced moments, each with exactly its bytes
        uint64_t saves = 0;  // versions that an edit ended with, each with exactly those bytes
        uint64_t right =
            0;  // other files and versions, each as a file of that name had been by then
        uint64_t lost = 0;  // others
    };

    // Under strict durability a cut may not even cost what history had not stored.
    explicit Ledger(bool strict) : strict_(strict) {}

    [[nodiscard]] bool strict() const { return strict_; }

    // Pictures the regular files. The one that has this inode is in the middle of an edit.
    void mark(SimulatedLower& lower, uint64_t editing = 0);
    // Pictures what a cut has left, which may date from any time since the boot's last sync.
    void cut(SimulatedLower& lower);
    // The file is about to be edited while unmounted, which may cost what is not wholly stored.
    void expose(const history::FileId& file);
    // At a first mount, or one after a cut. History has not stored what it did not see written.
    void mount(SimulatedLower& lower);
    // `qufs sync` has returned, and the last mark was made just after it.
    void sync();
    // Every mark so far is old enough to be thinned.
    void age();

    // Returns what is wrong, a sentence each.
    [[nodiscard]] std::vector<std::string> audit(history::History& history, Tally& tally) const;

  private:
    using Digest = size_t;
    using Handle = std::string;
    class Audit;

    struct Mark {
        int64_t time_ns = 0;
        std::map<std::string, Digest> files;
        std::set<Digest> all;  // the one that is being edited too
        bool synced = false;
    };

    // The bytes count as held from that time.
    void picture(SimulatedLower& lower, uint64_t editing, int64_t since_ns);
    void excuse(const std::set<Digest>& digests, int64_t since_ns);

    bool strict_;
    std::vector<Mark> marks_;
    size_t unsynced_ = 0;  // the first mark that the next sync covers
    int64_t mounted_ns_ = 0;
    int64_t synced_ns_ = 0;

    std::map<std::string, std::set<Handle>> tenants_;   // by path
    std::map<Handle, std::map<Digest, int64_t>> held_;  // with the earliest time
    std::map<Handle, std::set<Digest>> borrowers_;

    // Of the live files: those that were stored at the last sync and have not been touched since,
    // and those that history found at the mount and has not seen replaced before a sync.
    std::set<Digest> stored_;
    std::set<Digest> unstored_;
    std::map<Digest, int64_t> excused_;  // may be lost from this time on
};

}  // namespace qufs::test
