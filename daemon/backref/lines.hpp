// SPDX-License-Identifier: GPL-2.0-only
// The lines and their snapshots, which decide what a record means.
//
// A clone has whatever its base has, unless a record of its own overrides that. So a deleted
// snapshot stays on as a zombie, and a deleted line as an empty one, while a clone descends from
// it.
#pragma once

#include <span>
#include <string>
#include <vector>

#include "backref/record.hpp"
#include "io/varint.hpp"

namespace qufs::backref {

struct Snapshot {
    Line line = Line::root;
    Cp cp = Cp::start;

    friend bool operator==(const Snapshot&, const Snapshot&) = default;
};

// A change that names no such line or snapshot throws ENOENT, and does nothing.
class Lines {
  public:
    Lines() = default;
    explicit Lines(VarintReader& bytes);
    void encode(std::string& bytes) const;

    // Of a writable line, and no earlier than its last.
    void add_snapshot(Snapshot snapshot);
    void remove_snapshot(Snapshot snapshot);
    [[nodiscard]] Line add_clone(Snapshot base);
    // Its snapshots stay. Throws EINVAL for the root.
    void remove_clone(Line line);

    void require_writable(Line line) const;
    [[nodiscard]] bool is_writable(Line line) const;
    // Of its line, oldest first.
    [[nodiscard]] std::span<const Cp> snapshots_with(const Record& record) const;
    [[nodiscard]] std::vector<Snapshot> zombies() const;

    // Of joined kin, makes a record for each line that has the reference, whether its own or
    // inherited, in a snapshot or at its writable head.
    void find_owners(std::span<const Record> kin, std::vector<Record>& owners) const;
    // Whether dropping this joined record could ever change an answer.
    [[nodiscard]] bool needs(const Record& record) const;

  private:
    struct Clone {
        Line line;
        Cp base;
    };

    struct State {
        Line line = Line::root;
        Line parent = Line::root;
        bool is_writable = true;
        std::vector<Cp> snapshots{};
        std::vector<Clone> clones{};

        [[nodiscard]] bool shows(const Record& record) const;
    };

    [[nodiscard]] const State* find(Line line) const;
    [[nodiscard]] State& state_of(Line line);
    [[nodiscard]] State& state_with(Snapshot snapshot);
    void prune(Line line);

    std::vector<State> states_{1};  // in order, from the root
    uint32_t next_line_ = 1;        // a number is never used again, since old records may bear it
};

}  // namespace qufs::backref
