// SPDX-License-Identifier: GPL-2.0-only
// QUFS_SEED and QUFS_ROUNDS override where a run starts and how long it is.
#include <fmt/core.h>
#include <sys/mount.h>

#include "memory.hpp"
#include "support/debug_kernel.hpp"
#include "support/io.hpp"

namespace qufs::test {
namespace {

using differential::Memory;

constexpr std::uint64_t kOperations = 800;  // in a round

// Those that change nothing, and the locks, which the model would release by closing a file.
std::set<std::string_view> idle_operations() {
    return {"read",       "read path",  "lseek",     "splice out", "poll",      "flock",
            "fcntl lock", "readlink",   "list",      "list again", "access",    "stat",
            "fstat",      "getxattr",   "listxattr", "exact stat", "SEEK_HOLE", "FIEMAP",
            "generation", "exact list", "statfs"};
}

class Bench {
  public:
    explicit Bench(LowerType type) : lower_(type, {.size_mib = 2048}), twin_(type) {
        checked(::mount(nullptr, quiet_.path().c_str(), nullptr, MS_REMOUNT | MS_BIND | MS_NOATIME,
                        nullptr),
                "remount");
    }

    // Runs one round in a directory of its own, which ends up empty.
    Memory play(std::uint64_t seed, differential::Mode mode = differential::Mode::serial) const {
        const Path name = std::to_string(seed);
        fs::create_directory(mount_ / name);
        Memory memory(mount_ / name, quiet_ / name);
        const differential::Plan plan{
            .mode = mode,
            .seed = seed,
            .operations =
                kOperations / std::min<std::uint64_t>(loop_stride(), 2),  // fewer may save nothing
            .disturb = [] { write_file("/proc/sys/vm/drop_caches", "2"); },
            .observe = [&](const auto& observation) { memory.observe(observation); },
            .omitted = idle_operations()};
        const differential::Report report =
            differential::run({mount_ / name, lower_ / name, twin_.path()}, plan);
        if (!report.difference.empty()) {
            FAIL(report.difference);
        }
        return memory;
    }

    [[nodiscard]] Mount& mount() { return mount_; }

  private:
    Lower lower_;
    Lower twin_;
    OtherMount quiet_{"none", lower_.path(), scratch_directory(), MS_BIND};
    Mount mount_{lower_};
};

// By its seed, a round has a live daemon, or one that must catch up from the spool.
void check_history(LowerType type, std::uint64_t first_seed, std::uint64_t rounds) {
    Bench bench(type);
    first_seed = setting("QUFS_SEED", first_seed);
    Memory::Verdict total;
    for (std::uint64_t seed = first_seed; seed < first_seed + setting("QUFS_ROUNDS", rounds);
         ++seed) {
        INFO("To replay on " << type << ", set QUFS_SEED=" << seed << " QUFS_ROUNDS=1");
        if (seed % 2 == 1) {
            bench.mount().kill_daemon();
        }
        const Memory memory = bench.play(seed);
        if (seed % 4 == 1) {
            bench.mount().start_daemon();
        } else if (seed % 4 != 0) {
            bench.mount().remount();
        }
        bench.mount().qufs({"sync", "."});
        const Memory::Verdict verdict = memory.check();
        if (!verdict.difference.empty()) {
            FAIL(verdict.difference);
        }
        CHECK(verdict.versions > 0);
        total.states += verdict.states;
        total.versions += verdict.versions;
    }
    fmt::print("{}: {} past states and {} versions were right\n", name_of(type), total.states,
               total.versions);
}

}  // namespace

TEST_CASE("history remembers every state that random calls went through") {
    const LowerType type = each_lower();
    check_history(type, 40 + static_cast<unsigned>(type), 1);
}

TEST_CASE("history remembers every state of a long run of random calls", "[long]") {
    const LowerType type = each_lower();
    check_history(type, 10'000 + 1000 * static_cast<unsigned>(type), 40);
}

TEST_CASE("the model notices changes that history did not see") {
    const Bench bench(LowerType::tmpfs);
    CHECK_FALSE(bench.play(50, differential::Mode::bypassing).check().difference.empty());
}

}  // namespace qufs::test
