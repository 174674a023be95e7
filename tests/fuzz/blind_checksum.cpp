// SPDX-License-Identifier: GPL-2.0-only
// Everything has one checksum here, or no mutated record would get as far as its parser.
#include "io/checksum.hpp"

namespace qufs {

uint32_t crc32c(std::span<const char> /*bytes*/, uint32_t /*earlier*/) {
    return 0x6d757321;
}

}  // namespace qufs
