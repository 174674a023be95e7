// SPDX-License-Identifier: GPL-2.0-only
// The bytes of regular files. Blocks of zeros become holes.
#pragma once

#include "cli/restore/tree.hpp"
#include "io/fd.hpp"

namespace qufs::cli {

[[nodiscard]] Reader reader_of(Fd file);

// Throws, with the reason, unless these are the file's real bytes.
void require_stored(const Node& file);

// Reads from the start, a piece at a time, until the function returns false; and returns that.
bool for_each_piece(const Reader& reader, uint64_t size,
                    const std::function<bool(uint64_t offset, std::string_view bytes)>& function);

[[nodiscard]] bool same_bytes(const Reader& left, const Reader& right, uint64_t size);

void fill_empty_file(int file, const Reader& reader, uint64_t size);

// Changes just the blocks that differ. Both their old and their new bytes are first copied to a
// temporary file, so nothing is touched unless all can be read, and a failed write is taken back.
void overwrite_file(int file, const Reader& reader, uint64_t size);

}  // namespace qufs::cli
