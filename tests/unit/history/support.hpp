// SPDX-License-Identifier: GPL-2.0-only
// Trees and logs as plain values, taken from the simulated lower or from history.
#pragma once

#include <sys/stat.h>

#include "error_of.hpp"
#include "noise.hpp"
#include "simulation/simulated_machine.hpp"

namespace qufs::test {

inline constexpr int64_t kSecond = 1'000'000'000;
inline constexpr int64_t kMinute = 60 * kSecond;
inline constexpr int64_t kHour = 60 * kMinute;
inline constexpr int64_t kDay = 24 * kHour;
inline constexpr uint64_t kMebibyte = uint64_t{1} << 20U;
inline constexpr size_t kFileBytes = 200'000;

// What bytes_of() gives for a version that cannot be read.
inline const std::string kLost = "<lost>";
inline const std::string kExcluded = "<excluded>";

using Strings = std::vector<std::string>;

struct Item {
    history::Attributes attributes;
    std::shared_ptr<const std::string> bytes;  // or a link's target
    uint64_t file = 0;                         // equal for hard links
    bool any_attributes = false;               // they are not to be compared
};

using Picture = std::map<std::string, Item>;

// The time now, apart from the changes before it and after.
[[nodiscard]] int64_t mark_time(SimulatedMachine& machine);

[[nodiscard]] Picture picture_of(SimulatedLower& lower);
// From the path down. It lists in short pages, and throws if a name's trail disagrees with that.
[[nodiscard]] Picture picture_of(history::History& history, history::When when,
                                 const std::string& path = "/");
[[nodiscard]] Picture picture_at(history::History& history, int64_t time_ns);
[[nodiscard]] Picture subtree(Picture picture, const std::string& path);
// The first difference, or "".
[[nodiscard]] std::string difference(const Picture& expected, const Picture& found);

[[nodiscard]] std::string bytes_of(history::History& history, const history::Entry& entry);
// Oldest first, read in short pages.
[[nodiscard]] std::vector<history::Version> log_of(history::History& history,
                                                   const std::string& path);
[[nodiscard]] Strings versions_of(history::History& history, const std::string& path);

// The lines of the daemon's log that have this text.
[[nodiscard]] Strings logged(const SimulatedMachine& machine, std::string_view text);

// Without the module, as `qufs export` opens it.
[[nodiscard]] std::unique_ptr<history::History> open_offline(SimulatedMachine& machine);
// The problems and damaged paths that `qufs check` finds.
[[nodiscard]] Strings findings(SimulatedMachine& machine);
void remove_catalog(const SimulatedMachine& machine);
// The bytes of every file in the state directory, by name.
[[nodiscard]] std::map<std::string, std::string> state_files(const SimulatedMachine& machine);

}  // namespace qufs::test
