// SPDX-License-Identifier: GPL-2.0-only
#include "iron/code.hpp"

#include <isa-l/erasure_code.h>

#include <algorithm>

#include "io/error.hpp"

namespace qufs::iron {
namespace {

constexpr size_t kTableBytes = 32;  // for each coefficient

unsigned char** pointers_of(std::span<char* const> shards) {
    return reinterpret_cast<unsigned char**>(const_cast<char**>(shards.data()));
}

}  // namespace

Code::Code(size_t data, size_t parity)
    : data_(static_cast<int>(data)),
      parity_(static_cast<int>(parity)),
      matrix_((data + parity) * data),
      tables_(kTableBytes * data * parity) {
    ::gf_gen_cauchy1_matrix(matrix_.data(), data_ + parity_, data_);
    ::ec_init_tables(data_, parity_, &matrix_[data * data], tables_.data());
}

void Code::encode(std::span<char* const> shards, size_t bytes) {
    ::ec_encode_data(static_cast<int>(bytes), data_, parity_, tables_.data(), pointers_of(shards),
                     pointers_of(shards.subspan(data_)));
}

void Code::decode(std::span<char* const> shards, std::span<const size_t> known,
                  std::span<const size_t> wanted, std::span<char* const> out, size_t bytes) const {
    const auto rows_of = [&](const std::vector<unsigned char>& matrix,
                             std::span<const size_t> rows) {
        std::vector<unsigned char> chosen;
        for (const size_t row : rows) {
            std::copy_n(&matrix[row * data_], data_, std::back_inserter(chosen));
        }
        return chosen;
    };
    std::vector<unsigned char> square = rows_of(matrix_, known);
    std::vector<unsigned char> inverse(square.size());
    if (::gf_invert_matrix(square.data(), inverse.data(), data_) != 0) {
        throw Error(EINVAL, "a shard was named twice");
    }
    std::vector<unsigned char> rows = rows_of(inverse, wanted);
    std::vector<unsigned char> tables(kTableBytes * rows.size());
    std::vector<char*> sources;
    std::ranges::transform(known, std::back_inserter(sources),
                           [&](size_t row) { return shards[row]; });
    const int count = static_cast<int>(wanted.size());
    ::ec_init_tables(data_, count, rows.data(), tables.data());
    ::ec_encode_data(static_cast<int>(bytes), data_, count, tables.data(), pointers_of(sources),
                     pointers_of(out));
}

}  // namespace qufs::iron
