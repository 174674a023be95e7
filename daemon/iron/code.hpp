// SPDX-License-Identifier: GPL-2.0-only
// A Reed-Solomon code over GF(2^8) with a Cauchy matrix, by ISA-L. Any `data` shards of a group
// give back the rest.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

namespace qufs::iron {

class Code {
  public:
    Code(size_t data, size_t parity);

    // The shards are the data and then the parity, of `bytes` each.
    void encode(std::span<char* const> shards, size_t bytes);
    // Writes the data shards `wanted` to `out`, from those numbered in `known`, which has `data`.
    void decode(std::span<char* const> shards, std::span<const size_t> known,
                std::span<const size_t> wanted, std::span<char* const> out, size_t bytes) const;

  private:
    int data_;
    int parity_;
    std::vector<unsigned char> matrix_;
    std::vector<unsigned char> tables_;
};

}  // namespace qufs::iron
