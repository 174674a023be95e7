// SPDX-License-Identifier: GPL-2.0-only
// What happened in each boot, written to a directory on the host so that it outlives a power cut.
#pragma once

#include "io/fd.hpp"
#include "support/picture.hpp"

namespace qufs::test {

// Stands for the bytes of a file: its size and its first kEndBytes, where all edits are made.
using Print = std::string;

inline constexpr const char* kAbsent = "absent";
inline constexpr const char* kUnreadable = "EIO";

Print print_of(std::uint64_t size, std::string_view head);
// Throws for any failure but ENOENT and EIO.
Print read_print(const Path& path);

enum class Event : char {
    found = 'F',      // the file was so at boot, before qufs was mounted
    intended = 'I',   // an edit is about to make it so
    made = 'M',       // that edit has ended
    synced = 'S',     // a `qufs sync` that began at the time has returned
    snapshot = 'N',   // one was made between two edits; the print is its name
    filled = 'L',     // the disk is about to be full, or has been, so history may give way
    committed = 'C',  // the program of this name has durably reached the state in the print
};

struct Line {
    Event event = Event::found;
    std::int64_t time_ns = 0;
    std::string name = "-";
    Print print = "-";
};

// One process's lines in one boot.
class Ledger {
  public:
    Ledger(const Path& directory, std::uint64_t boot, std::string_view writer);

    // The line is on the host when this returns.
    void add(const Line& line) const;

  private:
    Fd file_;
};

// Every line of a boot, in order of time.
std::vector<Line> read_ledgers(const Path& directory, std::uint64_t boot);

}  // namespace qufs::test
