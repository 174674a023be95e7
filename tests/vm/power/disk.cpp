// SPDX-License-Identifier: GPL-2.0-only
#include "disk.hpp"

#include <fmt/core.h>

#include <sstream>

#include "io/error.hpp"
#include "support/io.hpp"
#include "workload.hpp"

namespace qufs::test {
namespace {

bool is_strict(std::uint64_t boot) {
    return boot / kCutsPerLower % 4 == 3;
}

// A version from after the last sync may borrow blocks that the cut took from the live file. The
// audit has shown that no synced one does.
bool lacks_only_borrowed_blocks(const std::string& report) {
    std::istringstream lines(report);
    unsigned count = 0;
    for (std::string line; std::getline(lines, line) && !line.ends_with("needs repair"); ++count) {
        if (line.find("only in the live file") == std::string::npos) {
            return false;
        }
    }
    return count > 0;
}

}  // namespace

Run::Run() {
    if (is_first() && !has_fresh_lower()) {
        throw Error(EINVAL,
                    fmt::format("QUFS_FIRST is {}, not a multiple of {}", boot, kCutsPerLower));
    }
}

Disk::Disk(std::span<const LowerType> types, std::uint64_t boot, bool fresh)
    : lower_(types[boot / kCutsPerLower % types.size()], std::getenv("QUFS_DISK"), fresh) {
    if (fresh) {
        plant_files(lower_.path());
        checked(::syncfs(open_file(lower_.path(), O_DIRECTORY).get()), "syncfs");
    }
    for (const std::string& name : file_names()) {
        found_.push_back({Event::found, 0, name, read_print(lower_ / name)});
    }
    mount_.emplace(lower_, Placement::elsewhere, is_strict(boot) ? "durability=strict" : "");
}

std::vector<Boot> Disk::boots(const Run& run) const {
    std::vector<Boot> boots;
    for (std::uint64_t boot = (run.boot - 1) / kCutsPerLower * kCutsPerLower; boot < run.boot;
         ++boot) {
        boots.push_back({is_strict(boot), read_ledgers(run.ledgers, boot)});
    }
    boots.push_back({false, found_});
    return boots;
}

void Disk::check(const Run& run) const {
    fmt::print("{}{}: ", name_of(lower_.type()), is_strict(run.boot - 1) ? ", strict" : "");
    audit(mount_->path(), boots(run));
}

void Disk::check_offline() {
    mount_->unmount();
    Outcome outcome = run({"qufs", "check", lower_.path()});
    if (outcome.status != 0 && lacks_only_borrowed_blocks(outcome.out)) {
        run({"qufs", "check", "--repair", lower_.path()});
        outcome = run({"qufs", "check", lower_.path()});
    }
    INFO(outcome);
    CHECK(outcome.status == 0);
}

}  // namespace qufs::test
