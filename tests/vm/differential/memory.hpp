// SPDX-License-Identifier: GPL-2.0-only
// A model of history that remembers everything: it looks at the lower after each call.
#pragma once

#include <set>

#include "support/past.hpp"
#include "tester.hpp"

namespace qufs::differential {

class Memory {
  public:
    // Both are one directory: in the mount, and in a lower that keeps no access times.
    Memory(test::Path subject, test::Path lower);

    void observe(const Observation& observation);

    struct Verdict {
        std::string difference;  // empty if there was none
        std::size_t states = 0;  // compared in views of a time
        std::size_t versions = 0;
    };

    // Compares what it remembers with the views, up to the first difference.
    [[nodiscard]] Verdict check() const;

  private:
    // Inside an edit, history promises only that there was a file.
    struct Seen {
        test::State state;
        bool in_edit = false;
        bool blank = false;  // a file that has yet to hold a byte, which need not be a version

        bool operator==(const Seen&) const = default;
    };
    using Tree = std::map<std::string, Seen>;

    struct Moment {
        std::int64_t time_ns;
        std::string call;
        Tree tree;
    };

    void backdate_directories(const Tree& tree);
    [[nodiscard]] test::Path view_of(const Moment& moment) const;
    [[nodiscard]] std::string check_path(const Moment& moment, const std::string& path) const;
    [[nodiscard]] std::string check_tree(const Moment& moment) const;
    [[nodiscard]] std::string next_change(std::size_t index, const std::string& path) const;
    void check_moments(Verdict& verdict) const;
    void check_versions(Verdict& verdict) const;

    test::Path subject_;
    test::Path lower_;
    std::vector<Moment> moments_;
    std::set<ino_t> filled_;       // the files that are not blank
    std::set<test::Digest> ever_;  // the bytes of every file at every moment, named or not
};

}  // namespace qufs::differential
