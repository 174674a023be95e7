// SPDX-License-Identifier: GPL-2.0-only
#include <fmt/core.h>

#include "io/error.hpp"
#include "soak/scene.hpp"
#include "support/past.hpp"
#include "support/report.hpp"

namespace qufs::test {
namespace {

using differential::Random;

void try_a_clone(const Mount& mount, const std::string& snapshot) {
    const Path clone = scratch_directory();
    const std::string original = read_file(mount / "rotting0");
    mount.qufs({"clone", ".", snapshot, clone});
    mount.qufs({"snapshot", "delete", ".", snapshot});
    insist(read_file(clone / "rotting0") == original, "a clone has its snapshot's files");
    write_file(clone / "rotting0", "cloned");
    mount.qufs({"snapshot", "create", clone, "inner"});
    insist(read_file(mount / "rotting0") == original, "a clone's changes are its own");
    mount.qufs({"clones", "delete", clone});
}

void administer(const Scene& scene, Random& random) {
    const Mount& mount = scene.mount;
    const std::string name = fmt::format("passing-{}", now_ns());
    const std::array<std::function<void()>, 6> chores{
        [&] {
            mount.qufs({"store", "defrag"});
        },
        [&] {
            mount.qufs({"store", "shrink"});
        },
        [&] { mount.qufs({"scrub"}); },
        [&] { mount.qufs({"reclaim"}); },
        [&] {
            mount.qufs({"snapshot", "create", ".", name});
            ::sleep(3);
            mount.qufs({"snapshot", "delete", ".", name});
        },
        [&] {
            mount.qufs({"snapshot", "create", ".", name});
            try_a_clone(mount, name);
        }};
    scene.attempt(chores.at(random.below(chores.size())));
}

// With a file that has no name, so that no snapshot holds it and a power cut frees it.
void fill_disk(const Scene& scene, Random& random, const Ledger& ledger) {
    const Fd room = scene.take_room();
    const Scene::Trouble trouble(scene);
    ledger.add({.event = Event::filled, .time_ns = now_ns()});
    {
        const Fd filler = open_file(scene.lower.path(), O_TMPFILE | O_WRONLY);
        off_t end = 0;
        for (int seconds = 2 + static_cast<int>(random.below(8)); seconds > 0;
             --seconds, ::sleep(1)) {
            for (off_t step = 256 * kMiB; step >= static_cast<off_t>(kPage); step /= 4) {
                while (::fallocate(filler.get(), 0, end, step) == 0) {
                    end += step;
                }
                insist(errno == ENOSPC, "the disk fills");
            }
        }
    }
    // What failed for want of space is tried again within seconds.
    insist(eventually([&] { return scene.mount.try_qufs({"sync"}).status == 0; },
                      std::chrono::minutes(5)),
           "history goes on after the disk was full");
    ledger.add({.event = Event::filled, .time_ns = now_ns()});
}

void make_trouble(const Scene& scene, Random& random, const Ledger& ledger) {
    scene.await_sync();
    ::sleep(random.below(30));
    // A full disk thins what came before, so every other round is left whole for the audit.
    if (scene.run.boot % 2 == 1 && random.percent(50)) {
        fill_disk(scene, random, ledger);
        return;
    }
    const Scene::Trouble trouble(scene);
    scene.mount.kill_daemon();
    ::sleep(random.below(4));
    scene.mount.start_daemon();
}

}  // namespace

void start_administrator(Scene& scene) {
    scene.start("administrator", [&](Random& random, const Ledger&) { administer(scene, random); });
    scene.start("trouble",
                [&](Random& random, const Ledger& ledger) { make_trouble(scene, random, ledger); });
    scene.start("sync", [&](Random& random, const Ledger& ledger) {
        const std::int64_t start = now_ns();
        if (scene.sync()) {
            ledger.add({.event = Event::synced, .time_ns = start});
            scene.run.announce_ready();
        }
        ::sleep(random.below(10));
    });
}

void delete_clones(const Mount& mount) {
    const Report clones(mount.qufs({"clones", "list", "--json"}));
    for (int index = 0; clones[fmt::format("/clones/{}/id", index)] != "absent"; ++index) {
        mount.qufs({"clones", "delete", ".", "--id", clones[fmt::format("/clones/{}/id", index)]});
    }
}

}  // namespace qufs::test
