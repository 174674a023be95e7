// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <functional>
#include <map>
#include <random>
#include <set>
#include <string>

#include "error_of.hpp"
#include "noise.hpp"
#include "simulation/simulated_disk.hpp"
#include "store/store.hpp"

namespace qufs::test {

using store::Kind;
using store::Name;
using store::Store;
using Verb = SimulatedDisk::Verb;
using Contents = std::map<Name, std::string>;

inline constexpr uint32_t kKiB = 1 << 10;
inline constexpr uint32_t kMiB = 1 << 20;
inline constexpr store::Options kSmallRegions{Access::read_write, 2 * kMiB};
inline constexpr store::Options kReadOnly{Access::read_only};

[[nodiscard]] std::shared_ptr<SimulatedDisk> sparse_file();
[[nodiscard]] std::shared_ptr<SimulatedDisk> device(uint64_t bytes);

// Bytes that compress.
[[nodiscard]] std::string prose(uint64_t seed, size_t bytes);
// Inline, small or large, with extra weight on the limits between them.
[[nodiscard]] std::string any_contents(std::mt19937_64& random);

// Puts this many objects of noise.
Contents fill(Store& store, uint64_t seed, size_t count, size_t bytes, Kind kind = Kind::chunk);

// The objects that the store does not return. Throws if it returns wrong bytes.
[[nodiscard]] std::set<Name> missing(const Store& store, const Contents& expected);
[[nodiscard]] std::multiset<Name> listed(const Store& store, std::optional<Kind> kind = {},
                                         store::Generation after = {});

// Throws unless the object is on the disk.
[[nodiscard]] store::Placement place_of(const Store& store, const Name& name);

struct Traffic {
    std::map<BlockClass, uint64_t> bytes_read;
    uint64_t writes = 0;
    uint64_t flushes = 0;
    uint64_t discards = 0;
};

[[nodiscard]] Traffic traffic_of(SimulatedDisk& disk, const std::function<void()>& action);

}  // namespace qufs::test
