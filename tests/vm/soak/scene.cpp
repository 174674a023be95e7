// SPDX-License-Identifier: GPL-2.0-only
#include "soak/scene.hpp"

#include <fmt/core.h>
#include <sys/file.h>
#include <sys/mman.h>

#include "io/error.hpp"
#include "io/file.hpp"
#include "io/time.hpp"
#include "support/past.hpp"

namespace qufs::test {

void insist(bool holds, const std::string& claim) {
    if (!holds) {
        throw std::logic_error("it is not so that " + claim);
    }
}

Scene::Trouble::Trouble(const Scene& scene) : scene_(scene) {
    ++scene_.shared_->begun;
}

Scene::Trouble::~Trouble() {
    ++scene_.shared_->ended;
}

Scene::Scene(const Disk& the_disk, const Run& the_run)
    : lower(the_disk.lower()),
      mount(the_disk.mount()),
      run(the_run),
      shared_(static_cast<Shared*>(::mmap(nullptr, sizeof(Shared), PROT_READ | PROT_WRITE,
                                          MAP_SHARED | MAP_ANONYMOUS, -1, 0))) {
    insist(shared_ != MAP_FAILED, "there is memory to share");
}

void Scene::start(const std::string& name, const std::function<Turn()>& prepare) {
    actors_.push_back(start_as(root_user, [&] {
        try {
            differential::Random random(run.seed * 100 + actors_.size());
            const Ledger ledger(run.ledgers, run.boot, name);
            const Fd turns = open_file(run.ledgers / "turns", O_WRONLY | O_CREAT | O_APPEND);
            for (const Turn turn = prepare();; write_all(turns.get(), name + '\n', "the turns")) {
                turn(random, ledger);
            }
        } catch (const std::exception& error) {
            fmt::print("FAILED: {}: {}\n{}\n", name, error.what(), mount.daemon_log());
            std::fflush(stdout);
        }
    }));
}

bool Scene::attempt(const std::function<void()>& call) const {
    const int ended_before = shared_->ended;
    try {
        call();
        return true;
    } catch (const Error&) {
        if (shared_->begun == ended_before) {
            throw;
        }
        ::sleep(1);
        return false;
    }
}

bool Scene::sync() const {
    if (shared_->syncing_since_ns == 0) {
        shared_->syncing_since_ns = now_ns();
    }
    return attempt([&] {
        mount.qufs({"sync"});
        shared_->syncing_since_ns = 0;
        ++shared_->syncs;
    });
}

void Scene::await_sync() const {
    const int before = shared_->syncs;
    while (shared_->syncs == before) {
        ::sleep(1);
    }
}

void Scene::give_way_to_sync() const {
    constexpr std::int64_t kOverdueNs = 15 * kNanosecondsPerSecond;
    const std::int64_t since_ns = shared_->syncing_since_ns;
    if (since_ns != 0 && now_ns() - since_ns > kOverdueNs) {
        await_sync();
    }
}

Fd Scene::lock(const char* name, int kind) const {
    Fd file = open_file(locks_ / name, O_RDONLY | O_CREAT);
    checked(::flock(file.get(), kind), "lock");
    return file;
}

// The turnstile keeps a stream of sharers from starving the one who wants it alone.
Fd Scene::need_room() const {
    const Fd turnstile = lock("turnstile", LOCK_EX);
    return lock("room", LOCK_SH);
}

Fd Scene::take_room() const {
    const Fd turnstile = lock("turnstile", LOCK_EX);
    return lock("room", LOCK_EX);
}

}  // namespace qufs::test
