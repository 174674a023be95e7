// SPDX-License-Identifier: GPL-2.0-only
#include <catch2/catch.hpp>
#include <csignal>

#include "io/error.hpp"
#include "io/file.hpp"
#include "sectors/support.hpp"
#include "testing.hpp"

namespace qufs::test {
namespace {

namespace fs = std::filesystem;

constexpr size_t blocks = 64;

struct Traced {
    PartitionedDisk disk;
    Mount mount{disk.lower(), Placement::elsewhere, "history=off"};
    Path switch_file = "/sys/class/block" / disk.lower().device().filename() / "trace/enable";

    Traced() {
        write_labelled(mount / "streamed", "streamed", blocks);
        write_labelled(mount / "poked", "poked", blocks);
    }

    [[nodiscard]] bool is_tracing() const { return read_file(switch_file) == "1\n"; }

    static void wait_for_output(const Process& tracer, int descriptor) {
        const Path output =
            Path("/proc") / std::to_string(tracer.pid()) / "fd" / std::to_string(descriptor);
        REQUIRE(eventually([&] { return fs::file_size(output) > 0; }));
    }

    void work() const {
        alignas(4096) std::array<char, 4096> block{};
        const Fd streamed = open_at(AT_FDCWD, mount / "streamed", O_RDONLY | O_DIRECT);
        const Fd poked = open_at(AT_FDCWD, mount / "poked", O_WRONLY | O_DIRECT);
        for (off_t index = 0; index < static_cast<off_t>(blocks); ++index) {
            checked(::pread(streamed.get(), block.data(), 4096, index * 4096), "read");
            if (index % 2 == 0) {
                checked(::pwrite(poked.get(), block.data(), 4096, index * 4096), "write");
            }
        }
    }

    // The journal may be busier than either.
    void check(const std::string& json) const {
        const Report report(json);
        INFO(json);
        const auto entry = [&](const char* name) {
            int place = 0;
            while (place < 4 &&
                   report["/files/" + std::to_string(place) + "/path"] != mount / name) {
                ++place;
            }
            return "/files/" + std::to_string(place);
        };
        CHECK(report.number(entry("streamed") + "/read/bytes") == blocks * 4096);
        CHECK(report.number(entry("streamed") + "/read/transfers") == blocks);
        CHECK(report.number(entry("streamed") + "/read/sequential") == blocks - 1);
        CHECK(report.number(entry("streamed") + "/written/bytes") == 0);
        CHECK(report.number(entry("poked") + "/written/bytes") == blocks * 2048);
        CHECK(report.number(entry("poked") + "/written/sequential") == 0);
        CHECK(report["/lost_events"] == "0");
    }
};

}  // namespace

TEST_CASE_METHOD(Traced, "trace runs blktrace until it is interrupted, and reports each file") {
    if (!fs::exists(switch_file)) {
        QUFS_SKIP("this kernel has no blktrace");
    }
    Process tracer({"qufs", "trace", mount.path(), "--json"});
    wait_for_output(tracer, STDERR_FILENO);
    work();
    checked(::kill(tracer.pid(), SIGINT), "interrupt");
    const Outcome outcome = tracer.wait();
    INFO(outcome);
    REQUIRE(outcome.status == 0);
    check(outcome.out);
    CHECK_FALSE(is_tracing());
    CHECK(Report(mount.qufs({"trace", ".", "--seconds", "1", "--json"}))["/lost_events"] == "0");
}

TEST_CASE_METHOD(Traced, "trace reads what blktrace recorded of the whole disk") {
    if (!fs::exists(switch_file)) {
        QUFS_SKIP("this kernel has no blktrace");
    }
    const Path folder = scratch_directory();
    Process tracer({"blktrace", "-d", disk.disk(), "-o", "-"});
    wait_for_output(tracer, STDOUT_FILENO);
    work();
    checked(::kill(tracer.pid(), SIGINT), "interrupt");
    const Outcome recorded = tracer.wait();
    REQUIRE(recorded.status == 0);
    write_file(folder / "disk.blktrace.0", recorded.out);

    check(mount.qufs({"trace", ".", folder, "--json"}));
    CHECK_THAT(mount.qufs({"trace", ".", folder}),
               Catch::Matches("[^]*256\\.0 KiB +0 B +64 +100% +\\S+/streamed\n[^]*"));
    CHECK_THAT(mount.try_qufs({"trace", ".", "poked"}).err,
               Catch::Contains("is not blktrace's binary output"));
    const Lower other;
    CHECK_THAT(Mount(other).try_qufs({"trace", ".", folder}).err,
               Catch::Contains("another device"));
}

}  // namespace qufs::test
