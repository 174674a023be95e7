// SPDX-License-Identifier: GPL-2.0-only
#include "io/checksum.hpp"

#include <isa-l/crc.h>

namespace qufs {

uint32_t crc32c(std::span<const char> bytes, uint32_t earlier) {
    // ISA-L only reads the buffer.
    auto* data = reinterpret_cast<unsigned char*>(const_cast<char*>(bytes.data()));
    return ~::crc32_iscsi(data, static_cast<int>(bytes.size()), ~earlier);
}

}  // namespace qufs
