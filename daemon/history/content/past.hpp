// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <map>

#include "history/content/keeper.hpp"
#include "io/error.hpp"

namespace qufs::history {

// The bytes asked for cannot be had, or cannot be proven. The message says why.
class Lost : public Error {
  public:
    explicit Lost(const std::string& cause) : Error(EIO, cause) {}
};

// Accounts for a file's ctime from one of its records to the next.
struct CtimeChain {
    int64_t ctime_ns = 0;
    bool editing = false;

    // False if the file has changed without a record.
    [[nodiscard]] bool follow(const Event& event);
};

// A range of a file as it was at a position: the first later undo record for each byte, and the
// live file for the rest. The file may be changing meanwhile. Not thread-safe.
class Past {
  public:
    enum class Proof {
        strict,
        // Also believes that a durable file with no record since has come through a crash.
        untouched,
        none,  // the caller has checksums
    };

    Past(Spool& spool, LiveTree& tree, FileAt state, Proof proof, uint64_t start, uint64_t end);

    // These stay within the range, and throw Lost.
    void read(uint64_t offset, std::span<char> buffer);
    // The file held only zeros from the offset up to the result.
    [[nodiscard]] uint64_t skip_hole(uint64_t offset);

  private:
    struct Piece {
        uint64_t end = 0;
        Event undo;
    };
    using Pieces = std::map<uint64_t, Piece>;

    // Takes in the records that have become readable, and returns whether there were any.
    bool advance();
    void take(const Event& event);
    void take_break(const Event& event);
    void take_crash(const Event& event);
    void cover(const Event& undo);

    // The first piece that ends after the offset.
    [[nodiscard]] Pieces::const_iterator piece_from(uint64_t offset) const;
    [[nodiscard]] bool covered(uint64_t start, uint64_t end) const;
    void read_piece(const Event& undo, uint64_t offset, std::span<char> buffer);
    [[nodiscard]] LiveFile& clone(KeptId kept);

    void open_live();
    [[nodiscard]] std::unique_ptr<LiveFile> find_live();
    // Call after using the live file: what no piece then covers was as the file had it.
    void confirm();
    [[nodiscard]] size_t read_live(uint64_t offset, std::span<char> buffer);

    Spool& spool_;
    LiveTree& tree_;
    FileAt state_;
    Proof proof_;
    uint64_t start_;
    uint64_t end_;

    uint64_t next_;  // the position of the first record not yet taken in
    Pieces pieces_;
    uint64_t uncovered_bytes_;
    CtimeChain chain_;
    bool touched_;                       // an edit has been open since the position
    int64_t undone_ns_ = 0;              // the time of the open edit's last undo record
    std::optional<int64_t> ceiling_ns_;  // a crash has left the ctime at anything up to this
    std::string doubt_;  // if set, neither later records nor the live file can be believed

    std::optional<uint64_t> last_naming_;  // the position of a record that has a later path
    std::unique_ptr<LiveFile> live_;
    std::unique_ptr<LiveFile> clone_;
    KeptId clone_id_ = KeptId::none;
};

}  // namespace qufs::history
