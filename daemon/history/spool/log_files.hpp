// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <functional>
#include <set>
#include <span>

#include "history/spool/record.hpp"
#include "io/disk.hpp"

namespace qufs::history {

// The spool's directory, as one stream of records. Not thread-safe.
class LogFiles {
  public:
    // `dispose` is given each kept file that is removed, still open.
    explicit LogFiles(int directory, std::function<void(Fd)> dispose = {}, DiskGuard guard = {})
        : directory_(directory), dispose_(std::move(dispose)), guard_(std::move(guard)) {}

    // The numbers of the files that have this prefix.
    [[nodiscard]] std::set<uint64_t> list(std::string_view prefix) const;
    // Notices new log files. The rest see only those that it has noticed.
    void relist();

    // Empty if there is no sound record, or the lower cannot read it.
    [[nodiscard]] std::optional<Record> record_at(uint64_t position);
    // The bytes of a sound SAVED record, valid until the next call of either.
    [[nodiscard]] std::optional<std::string_view> data_at(uint64_t position);

    [[nodiscard]] bool has_met_bad_sector() const { return bad_sector_; }

    [[nodiscard]] std::optional<uint64_t> first_start_after(uint64_t position) const;
    // Past the newest file's start and all of its bytes.
    [[nodiscard]] uint64_t end() const;

    // Deletes the log files that lie wholly before the position, except the newest, and gives
    // back the blocks before it in the file that is left. Those then read as zeros.
    void remove_before(uint64_t position);
    // Likewise for the last bytes, which fill no block.
    void wipe_before(uint64_t position) const;
    // With its label. Leaves a file that is both protected and in use; it is an orphan from then
    // on. Returns whether it went.
    bool remove(KeptId kept, bool can_wait = true) const;
    // Those whose links a crash has taken. Not once the module has started the spool.
    void remove_lone_labels() const;
    // Takes a kept file that is to stay off its owner's quota, and out of their reach.
    void take_over(KeptId kept) const;
    [[nodiscard]] std::optional<Label> label_of(KeptId kept) const;
    // When it was made; empty if it is gone.
    [[nodiscard]] std::optional<time_t> ctime_of(KeptId kept) const;

  private:
    [[nodiscard]] std::optional<Record> load(uint64_t position);
    // Short at the end of the file that holds the position.
    [[nodiscard]] size_t read(uint64_t position, std::span<char> buffer);
    void unlink(const std::string& name) const;

    int directory_;
    std::function<void(Fd)> dispose_;
    DiskGuard guard_;
    std::set<uint64_t> starts_;
    bool bad_sector_ = false;
    uint64_t punched_ = 0;  // a position
    std::shared_ptr<Disk> open_;
    uint64_t open_start_ = 0;
    uint64_t open_bytes_ = 0;  // it has at least these
    std::string buffer_;
    std::optional<uint64_t> saved_at_;  // the position of the SAVED record in the buffer
    std::string_view saved_;            // its data
};

}  // namespace qufs::history
