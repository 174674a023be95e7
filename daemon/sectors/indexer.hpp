// SPDX-License-Identifier: GPL-2.0-only
// Keeps a mount's index of sectors, with one thread. A lower has no index until somebody first asks
// for one: most never need it, and making it reads every inode.
//
// The index holds nothing that the lower does not. So a damaged one is made again, and one that
// cannot be written is replaced by a temporary one: a disk error often leaves the lower read-only.
//
// Thread-safe.
#pragma once

#include <condition_variable>
#include <thread>

#include "sectors/notes.hpp"
#include "sectors/owners.hpp"
#include "sectors/scanner.hpp"
#include "state/directory.hpp"

namespace qufs::sectors {

class Indexer {
  public:
    struct Progress {
        bool is_done = false;
        Tally tally;  // of the latest scan
    };

    // The descriptor is borrowed.
    Indexer(int lower, state::Directory& state, Logger& log);
    Indexer(const Indexer&) = delete;
    Indexer& operator=(const Indexer&) = delete;
    ~Indexer();

    // The file at this path may have other sectors or names now. Waits for no I/O.
    void note(const std::string& path);

    // Asks for the paths noted so far to be looked at, or else every file. Returns a ticket. The
    // work takes a tenth of the time, unless somebody waits.
    [[nodiscard]] uint64_t update(bool scans);
    // For a second at most. Throws if the work failed.
    [[nodiscard]] Progress wait(uint64_t ticket);

    [[nodiscard]] OwnerPage find(std::span<const Sectors> ranges, const Cursor& cursor);

    // Deletes the index, with the names that it has seen. One that is in use is made again.
    void discard();

  private:
    using Clock = Notes::Clock;

    // The tickets up to one, which are served together.
    struct Round {
        uint64_t ticket = 0;
        bool scans = false;
        Clock::time_point notes_until{};
    };

    struct Work;

    void start();
    void run() noexcept;
    void finish() noexcept;
    [[nodiscard]] bool work_for_a_while();
    [[nodiscard]] bool step();
    [[nodiscard]] std::optional<std::string> take_due_note();
    void commit(bool is_idle);
    void recover(const Error& error);
    [[nodiscard]] Work& work();

    int lower_;
    state::Directory& state_;
    Logger& log_;

    std::mutex work_mutex_;  // taken first
    std::unique_ptr<Work> work_;
    enum class Home { disk, disk_afresh, temporary } home_ = Home::disk;
    std::optional<Round> round_;
    Clock::time_point committed_at_{};

    std::mutex mutex_;
    std::condition_variable changed_;
    Notes notes_;
    Round wanted_;
    uint64_t begun_ = 0;
    uint64_t served_ = 0;
    Progress progress_;
    std::optional<Error> failure_;
    Clock::time_point awaited_until_{};
    bool stopping_ = false;
    std::thread thread_;
};

}  // namespace qufs::sectors
