// SPDX-License-Identifier: GPL-2.0-only
// Random edits, each noted in a ledger before and after it is made.
#pragma once

#include "differential/random.hpp"
#include "ledger.hpp"

namespace qufs::test {

// Fills a new lower with the files that a Workload edits.
void plant_files(const Path& lower);

std::vector<std::string> file_names();

class Workload {
  public:
    // Starts from whatever the last power cut left in the lower.
    Workload(const Path& lower, Path mount, const Ledger& ledger, std::uint64_t seed);

    // Edits a file that has often been edited, or with `rare`, perhaps one that never has.
    void edit(bool rare);

  private:
    struct File {
        std::string name;
        bool exists = false;
        std::uint64_t size = 0;
        std::string head;  // its first kEndBytes
    };

    void note(Event event, const File& file) const;
    std::string noise(std::size_t size);
    void rewrite(File& file, bool by_rename);
    void overwrite(File& file);
    void append(File& file);
    void shorten(File& file);
    void remove(File& file);
    void hasten(const Fd& open);

    Path mount_;
    const Ledger& ledger_;
    differential::Random random_;
    std::vector<File> files_;
};

}  // namespace qufs::test
