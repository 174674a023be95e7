// SPDX-License-Identifier: GPL-2.0-only
#include "faults/sweep.hpp"

#include <fstream>
#include <iostream>

#include "io/error.hpp"
#include "support/guest.hpp"
#include "support/verdict.hpp"

namespace qufs::test {
namespace {

constexpr unsigned allocations_max = 5000;

// x86-64 loads modules here, and the debug kernel has no module but ours.
constexpr std::string_view modules_start = "0xffffffffa0000000";
constexpr std::string_view modules_end = "0xffffffffff000000";

struct Range {
    std::string start;
    std::string end;
};

Range range_of(const std::string& function) {
    std::ifstream symbols("/proc/kallsyms");
    for (std::string line, next; std::getline(symbols, line);) {
        if (line.ends_with(" " + function) && std::getline(symbols, next)) {
            return {"0x" + line.substr(0, line.find(' ')), "0x" + next.substr(0, next.find(' '))};
        }
    }
    throw Error(ENOENT, "the kernel has no " + function + "; this test needs the debug kernel");
}

// One of the kernel's fault injectors. /proc/PID/fail-nth follows a single thread, so this uses the
// injector's own count, which fires on reaching a multiple of `interval`. The count can be neither
// read nor reset; but it never passes `interval` here, so it equals `interval` whenever it fires.
class Injector {
  public:
    explicit Injector(const char* name) : directory_(Path("/sys/kernel/debug") / name) {
        // kmemleak allocates a record for each allocation.
        static const Range bookkeeping = range_of("kmemleak_alloc");
        set("require-start", modules_start);
        set("require-end", modules_end);
        set("reject-start", bookkeeping.start);
        set("reject-end", bookkeeping.end);
        set("ignore-gfp-wait", "N");
        set("verbose", "0");
        if (std::filesystem::exists(directory_ / "min-order")) {
            set("min-order", "0");
            set("ignore-gfp-highmem", "N");
        }
    }
    Injector(const Injector&) = delete;
    Injector& operator=(const Injector&) = delete;
    ~Injector() {
        tear_down([this] { set("probability", "0"); });
    }

    // Fails the nth allocation from now if the last arming fired, and otherwise some later one.
    void arm(unsigned nth) const {
        set("interval", std::to_string(std::stoul(read_file(directory_ / "interval")) + nth));
        set("times", "1");
        resume();
    }

    void resume() const { set("probability", "100"); }

    // Returns whether it fired.
    [[nodiscard]] bool pause() const {
        set("probability", "0");
        return read_file(directory_ / "times") == "0\n";
    }

  private:
    void set(const char* name, std::string_view value) const {
        write_file(directory_ / name, value);
    }

    Path directory_;
};

// Makes one attempt while the injector is armed, and returns whether it fired.
bool play(const Scenario& scenario, const Injector& injector) {
    int error = 0;
    std::string message;
    try {
        scenario.attempt();
    } catch (const Error& failure) {
        error = failure.code();
        message = failure.what();
    } catch (const std::system_error& failure) {
        error = failure.code().value();
        message = failure.what();
    }
    const bool fired = injector.pause();
    if (error != 0) {
        CAPTURE(message);
        REQUIRE(fired);
        // tmpfs reports ENOSPC, a page fault EFAULT, and a program or the daemon EIO.
        CHECK((error == ENOMEM || error == ENOSPC || error == EFAULT || error == EIO));
    }
    scenario.recover();
    return fired;
}

// Makes the injector fire once, after which its count is known. Some scenarios allocate no pages,
// so this has an operation of its own that allocates both kinds.
void synchronise(const Injector& injector) {
    const Lower lower(LowerType::tmpfs);
    const Mount mount(lower);
    const std::string data(64 * 1024, 'x');
    injector.arm(1);
    for (unsigned round = 0; !injector.pause(); ++round) {
        REQUIRE(round < allocations_max);
        injector.resume();
        try {
            write_file(mount / std::to_string(round), data);
        } catch (const Error&) {
            REQUIRE(injector.pause());
        }
    }
}

}  // namespace

void sweep(const Scenario& scenario) {
    unsigned injected = 0;
    for (const char* allocator : {"failslab", "fail_page_alloc"}) {
        const Injector injector(allocator);
        synchronise(injector);
        unsigned nth = 1;
        for (;; ++nth) {
            CAPTURE(allocator, nth);
            REQUIRE(nth < allocations_max);
            scenario.prepare();
            injector.arm(nth);
            if (!play(scenario, injector)) {
                break;
            }
        }
        std::cout << allocator << ": " << nth - 1 << " allocations failed in turn" << '\n'
                  << std::flush;
        injected += nth - 1;
    }
    CHECK(injected > 0);
}

}  // namespace qufs::test
