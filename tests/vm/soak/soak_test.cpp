// SPDX-License-Identifier: GPL-2.0-only
// One round of the soak test, on the disk that the last one left. It checks what survived, and then
// runs everything at once until the host cuts the power.
#include <fmt/core.h>

#include "power/workload.hpp"
#include "soak/scene.hpp"
#include "support/past.hpp"

namespace qufs::test {
namespace {

// Only these can be protected.
constexpr std::array kTypes{LowerType::ext4, LowerType::xfs};

// The model's own files, with a snapshot between two edits now and then.
Scene::Turn prepare_editor(const Scene& scene) {
    const auto ledger = std::make_shared<Ledger>(scene.run.ledgers, scene.run.boot, "edits");
    const auto workload =
        std::make_shared<Workload>(scene.lower.path(), scene.mount.path(), *ledger, scene.run.seed);
    return [&scene, ledger, workload](differential::Random& random, const Ledger&) {
        for (int count = 0; count < 10; ++count, ::usleep(300'000)) {
            const Fd room = scene.need_room();
            workload->edit(random.percent(10));
        }
        const std::string name = std::to_string(now_ns());
        if (random.percent(15) && scene.attempt([&] {
                scene.mount.qufs({"snapshot", "create", ".", name});
            })) {
            ledger->add({.event = Event::snapshot, .time_ns = now_ns(), .print = name});
        }
    };
}

void check_last_round(const Run& run) {
    Disk disk(kTypes, run.boot - 1, false);
    disk.check(run);
    check_users(disk.mount(), disk.boots(run));
    delete_clones(disk.mount());
    disk.mount().qufs({"scrub"});
    disk.check_offline();
}

}  // namespace

TEST_CASE("with everything at once, nothing is lost or wrong", "[.]") {
    if (std::getenv("QUFS_LEDGERS") == nullptr) {
        QUFS_SKIP("run by make check-soak");
    }
    const Run run;
    if (!run.is_first()) {
        check_last_round(run);
    }
    std::fflush(stdout);
    if (run.is_last() || tally().failed != 0) {
        return;
    }
    const Disk disk(kTypes, run.boot, run.has_fresh_lower());
    if (run.has_fresh_lower()) {
        prepare_users(disk.mount());
    }
    Scene scene(disk, run);
    scene.start("editor", [&] { return prepare_editor(scene); });
    start_users(scene);
    start_administrator(scene);
    ::pause();
}

}  // namespace qufs::test
