// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <bit>
#include <cstdint>
#include <map>
#include <optional>
#include <utility>

namespace qufs::history {

// A set of objects' numbers. Those are dense, so it takes under a byte for each.
class NumberSet {
  public:
    // Returns whether it is new.
    bool insert(uint64_t number) {
        uint64_t& word = words_[number / kBits];
        const uint64_t bit = uint64_t{1} << number % kBits;
        return (std::exchange(word, word | bit) & bit) == 0;
    }

    [[nodiscard]] std::optional<uint64_t> take_any() {
        if (words_.empty()) {
            return std::nullopt;
        }
        auto& [index, word] = *words_.begin();
        const uint64_t number = index * kBits + static_cast<uint64_t>(std::countr_zero(word));
        word &= word - 1;
        if (word == 0) {
            words_.erase(words_.begin());
        }
        return number;
    }

  private:
    static constexpr uint64_t kBits = 64;

    std::map<uint64_t, uint64_t> words_;
};

}  // namespace qufs::history
