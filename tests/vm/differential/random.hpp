// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <cstdint>
#include <initializer_list>
#include <iterator>
#include <random>

namespace qufs::differential {

// A seeded source of choices. It is one word, so a copy replays it for the other side.
class Random {
  public:
    explicit Random(std::uint64_t seed) : engine_(seed) { engine_.discard(2); }

    // The engine's low bits have short periods, so only the high half is used.
    std::uint32_t next() { return static_cast<std::uint32_t>(engine_() >> 32U); }
    std::uint32_t below(std::size_t bound) {
        return static_cast<std::uint32_t>((std::uint64_t{next()} * bound) >> 32U);
    }
    bool percent(unsigned chance) { return below(100) < chance; }

    template <typename Value>
    Value pick(std::initializer_list<Value> values) {
        return *std::next(values.begin(), below(values.size()));
    }

    // Returns the flags with the given chance, and otherwise none.
    template <typename Flags>
    Flags maybe(unsigned chance, Flags flags) {
        return percent(chance) ? flags : Flags{};
    }

  private:
    std::linear_congruential_engine<std::uint64_t, 6364136223846793005U, 1442695040888963407U, 0>
        engine_;
};

}  // namespace qufs::differential
