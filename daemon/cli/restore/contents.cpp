// SPDX-License-Identifier: GPL-2.0-only
#include "cli/restore/contents.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <memory>

#include "cli/base/job.hpp"
#include "io/error.hpp"
#include "io/file.hpp"

namespace qufs::cli {
namespace {

constexpr size_t kPieceBytes = 1 << 20;
constexpr size_t kBlockBytes = 4096;

struct Run {
    uint64_t offset;
    size_t bytes;
    bool zeros;  // of the new bytes
};

void read_at(int file, uint64_t offset, std::span<char> buffer) {
    while (!buffer.empty()) {
        const ssize_t count =
            checked(::pread(file, buffer.data(), buffer.size(), offset), "cannot read the bytes");
        if (count == 0) {
            throw Error(EIO, "the file ends early");
        }
        offset += count;
        buffer = buffer.subspan(count);
    }
}

void write_at(int file, uint64_t offset, std::string_view bytes) {
    while (!bytes.empty()) {
        const ssize_t count =
            checked(::pwrite(file, bytes.data(), bytes.size(), offset), "cannot write");
        offset += count;
        bytes.remove_prefix(count);
    }
}

// Where a piece differs from the old one, which is as long.
std::vector<Run> differences(uint64_t offset, std::string_view piece, std::string_view old) {
    std::vector<Run> runs;
    for (size_t at = 0; at < piece.size(); at += kBlockBytes) {
        const std::string_view block = piece.substr(at, kBlockBytes);
        if (block == old.substr(at, kBlockBytes)) {
            continue;
        }
        const bool zeros = block.find_first_not_of('\0') == std::string_view::npos;
        if (runs.empty() || runs.back().zeros != zeros ||
            runs.back().offset + runs.back().bytes != offset + at) {
            runs.push_back({offset + at, 0, zeros});
        }
        runs.back().bytes += block.size();
    }
    return runs;
}

enum class Side { before, after };

// The scratch file holds, for each run in turn, the old bytes and then the new.
class Patch {
  public:
    explicit Patch(int file)
        : file_(file),
          scratch_(open_at(AT_FDCWD, temporary_directory(), O_TMPFILE | O_RDWR | O_EXCL, 0600)) {}

    void add(uint64_t offset, std::string_view piece, std::string_view old) {
        for (const Run& run : differences(offset, piece, old)) {
            write_at(scratch_.get(), end_, old.substr(run.offset - offset, run.bytes));
            write_at(scratch_.get(), end_ + run.bytes,
                     piece.substr(run.offset - offset, run.bytes));
            end_ += 2 * run.bytes;
            runs_.push_back(run);
        }
    }

    // Writes only the runs that begin before the limit, and only up to it.
    void write(Side side, uint64_t limit) {
        constexpr int kPunch = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE;
        uint64_t position = 0;
        std::string bytes;
        for (const Run& run : runs_) {
            if (run.offset >= limit) {
                break;
            }
            reached_ = std::max(reached_, run.offset + run.bytes);
            if (side == Side::before || !run.zeros ||
                ::fallocate(file_, kPunch, run.offset, run.bytes) < 0) {
                bytes.resize(std::min<uint64_t>(run.bytes, limit - run.offset));
                read_at(scratch_.get(), position + (side == Side::after ? run.bytes : 0), bytes);
                write_changes(run.offset, bytes);
            }
            position += 2 * run.bytes;
        }
    }

    [[nodiscard]] uint64_t reached() const { return reached_; }

  private:
    // Taking back a write must not need the space whose lack made it fail.
    void write_changes(uint64_t offset, std::string_view bytes) const {
        std::string present(bytes.size(), '\0');
        checked(::pread(file_, present.data(), present.size(), offset), "cannot read");
        for (const Run& run : differences(offset, bytes, present)) {
            write_at(file_, run.offset, bytes.substr(run.offset - offset, run.bytes));
        }
    }

    int file_;
    Fd scratch_;
    std::vector<Run> runs_;
    uint64_t end_ = 0;
    uint64_t reached_ = 0;
};

}  // namespace

Reader reader_of(Fd file) {
    return [file = std::make_shared<Fd>(std::move(file))](uint64_t offset, std::span<char> buffer) {
        read_at(file->get(), offset, buffer);
    };
}

void require_stored(const Node& file) {
    switch (file.content) {
        case Content::stored:
            return;
        case Content::generated:
            throw Error(EACCES, "a policy shows you only a redacted or generated form of it");
        case Content::withheld:
            throw Error(EACCES, "you may not read that version");
        case Content::lost:
            throw Error(EIO, "that version is lost; the daemon's log has the cause");
        case Content::excluded:
            throw Error(ENODATA, "it is excluded from history, so its contents were not kept");
    }
}

bool for_each_piece(const Reader& reader, uint64_t size,
                    const std::function<bool(uint64_t offset, std::string_view bytes)>& function) {
    std::string piece;
    for (uint64_t offset = 0; offset < size; offset += piece.size()) {
        piece.resize(std::min<uint64_t>(kPieceBytes, size - offset));
        reader(offset, piece);
        if (!function(offset, piece)) {
            return false;
        }
    }
    return true;
}

bool same_bytes(const Reader& left, const Reader& right, uint64_t size) {
    std::string other;
    return for_each_piece(left, size, [&](uint64_t offset, std::string_view piece) {
        other.resize(piece.size());
        right(offset, other);
        return piece == other;
    });
}

void fill_empty_file(int file, const Reader& reader, uint64_t size) {
    const std::string zeros(std::min<uint64_t>(kPieceBytes, size), '\0');
    uint64_t end = 0;
    for_each_piece(reader, size, [&](uint64_t offset, std::string_view piece) {
        for (const Run& run : differences(offset, piece, {zeros.data(), piece.size()})) {
            write_at(file, run.offset, piece.substr(run.offset - offset, run.bytes));
            end = run.offset + run.bytes;
        }
        return true;
    });
    if (end != size) {
        checked(::ftruncate(file, size), "cannot set the size");
    }
}

void overwrite_file(int file, const Reader& reader, uint64_t size) {
    const auto old_size = static_cast<uint64_t>(stat_of(file).st_size);
    Patch patch(file);
    std::string old;
    for_each_piece(reader, size, [&](uint64_t offset, std::string_view piece) {
        old.assign(piece.size(), '\0');
        read_at(file, offset,
                std::span(old).first(
                    std::min<uint64_t>(old.size(), old_size - std::min(old_size, offset))));
        patch.add(offset, piece, old);
        return true;
    });
    try {
        patch.write(Side::after, size);
        checked(::ftruncate(file, size), "cannot set the size");
    } catch (const Error& cause) {
        try {
            checked(::ftruncate(file, old_size), "cannot set the size");
            patch.write(Side::before, std::min(old_size, patch.reached()));
        } catch (const Error& error) {
            throw Error(cause.code(), fmt::format("{}; while undoing, {}; the file is now part old "
                                                  "and part new, so restore it again",
                                                  cause.what(), error.what()));
        }
        throw;
    }
}

}  // namespace qufs::cli
