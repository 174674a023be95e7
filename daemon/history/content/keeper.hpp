// SPDX-License-Identifier: GPL-2.0-only
// Recovers what a file held at a position in the spool, from the live file and the records since,
// and keeps it in the store. It gives exactly those bytes, or says why it cannot.
#pragma once

#include <memory>
#include <span>

#include "history/content/content.hpp"
#include "history/content/live_tree.hpp"
#include "history/spool/spool.hpp"

namespace qufs::history {

// How to find a regular file.
struct FileRef {
    FileId id;
    std::string path;            // a hint, for a lower without handles; may be empty or stale
    KeptId kept = KeptId::none;  // if a REMOVE before the position in question gave it one
};

// A file as it was just before the record at `position`. That is outside any edit, or else
// `editing` is set and the edit has had no undo record, gap or crash so far.
//
//   wanted              position          size and ctime           editing
//   before an edit      its first undo    its BEGIN's              true
//                       record, or END
//   after an edit       the END's `end`   the END's                false
//   what was removed    the REMOVE's      the REMOVE's, before     false
//   a live file         ingest's cursor   as last accounted for    if an edit is open
//
// A REMOVE with no kept link has undo records just before it, perhaps outside any edit. Then use
// the position, size and ctime of the first of them, with `editing` set.
struct FileAt {
    FileRef file;
    uint64_t position = 0;
    uint64_t size = 0;
    int64_t ctime_ns = 0;
    bool editing = false;
    // The lower was synced after the file got these bytes. It lets a removed file outlive a crash.
    bool durable = false;
    // A snapshot has these bytes, so none was changed without a durable record.
    bool guarded = false;
};

// The latest ctime that a guarded file can have got before a crash, from the time of the last
// record. It allows for a notice, for the wait until the spool is synced, and for as long again as
// either.
[[nodiscard]] constexpr int64_t last_alive_ns(int64_t record_ns, int64_t booted_ns) {
    return std::min(record_ns + 3 * int64_t{QUFS_SPOOL_NOTICE_MS} * 1'000'000, booted_ns);
}

inline constexpr const char* kNoRoom = "there was no room for it";

struct Captured {
    std::optional<Content> content;
    std::string loss;  // otherwise why not, as in "it was changed around qufs"
};

// One thread at a time calls observe(), capture() and rescue(); any thread may read. Failures of
// the store, such as ENOSPC, are thrown. A call that fails or finds a loss may leave objects that
// nothing refers to.
class Keeper {
  public:
    Keeper(store::Store& store, Spool& spool, LiveTree& tree);
    ~Keeper();

    // Show it each step before acting on that step. Going back to an earlier one is allowed.
    void observe(const Step& step);

    // From any thread. Until the step at this position, a capture that no snapshot needs is a loss.
    void hurry_to(uint64_t position);
    [[nodiscard]] bool is_hurried() const;

    // `previous` is the file's newest content, if any is still in the store. It spares reading what
    // has not changed; and if it borrows and the result does not, it is rescued whole.
    [[nodiscard]] Captured capture(const FileAt& state, bool borrow,
                                   const std::optional<Content>& previous);

    // Moves to the store the blocks that a file's newest borrowing content has in this range, which
    // saves them for its older contents too. Call it with the range of each undo record of the
    // file (after any capture), and with the whole when it loses its last name. Returns how many
    // bytes were not to be found.
    uint64_t rescue(const Content& content, const FileRef& lender, uint64_t offset, uint64_t length,
                    const std::function<void(const store::Stored&)>& moved = {});

    // These fill the buffer, or throw EINVAL past the end and EIO with the cause. The lender is
    // used only if the content borrows. EAGAIN means that the position has been released.
    void read(const Content& content, const FileRef& lender, uint64_t offset,
              std::span<std::byte> buffer);
    void read(const FileAt& state, uint64_t offset, std::span<std::byte> buffer);

  private:
    class State;
    std::unique_ptr<State> state_;
};

}  // namespace qufs::history
