// SPDX-License-Identifier: GPL-2.0-only
// What the actors of one round share. Each is a process that repeats its turn until the power is
// cut.
#pragma once

#include <atomic>

#include "differential/random.hpp"
#include "power/disk.hpp"
#include "support/io.hpp"

namespace qufs::test {

// Throws unless it holds. Catch2's verdict would go with the power.
void insist(bool holds, const std::string& claim);

class Scene {
  public:
    using Turn = std::function<void(differential::Random&, const Ledger&)>;

    // Lasts from the start of a kill of the daemon or a filling of the disk to its end.
    class Trouble {
      public:
        explicit Trouble(const Scene& scene);
        Trouble(const Trouble&) = delete;
        Trouble& operator=(const Trouble&) = delete;
        ~Trouble();

      private:
        const Scene& scene_;
    };

    Scene(const Disk& the_disk, const Run& the_run);

    // Notes each turn in the file "turns" beside the ledgers. A turn that throws fails the round.
    void start(const std::string& name, const std::function<Turn()>& prepare);
    void start(const std::string& name, const Turn& turn) {
        start(name, [&] { return turn; });
    }

    // Returns whether the call ended without an Error, which only trouble meanwhile excuses.
    bool attempt(const std::function<void()>& call) const;
    // Runs `qufs sync` as an attempt.
    [[nodiscard]] bool sync() const;
    // Returns once a sync has ended well since the call.
    void await_sync() const;
    // Waits while a sync is overdue. On a slow machine the busiest users would outrun the daemon,
    // and each sync would take longer than the last.
    void give_way_to_sync() const;
    // Locks: for work that cannot follow a full disk, and for filling it.
    [[nodiscard]] Fd need_room() const;
    [[nodiscard]] Fd take_room() const;

    const Lower& lower;
    const Mount& mount;
    const Run& run;

  private:
    struct Shared {
        std::atomic<int> begun;
        std::atomic<int> ended;
        std::atomic<int> syncs;
        std::atomic<std::int64_t> syncing_since_ns;  // 0 after one that ended well
    };

    [[nodiscard]] Fd lock(const char* name, int kind) const;

    Path locks_ = scratch_directory();
    Shared* shared_;
    std::vector<Task> actors_;
};

// users.cpp: git, SQLite, the differential tester, and readers of governed and rotting files.
void prepare_users(const Mount& mount);
void start_users(Scene& scene);
void check_users(const Mount& mount, std::span<const Boot> boots);

// administrator.cpp: the commands, and the troubles.
void start_administrator(Scene& scene);
void delete_clones(const Mount& mount);

}  // namespace qufs::test
