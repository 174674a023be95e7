// SPDX-License-Identifier: GPL-2.0-only
// Generated content: never stale, never partial, and within its limit.
#include <sys/mman.h>
#include <sys/resource.h>

#include <csignal>
#include <future>

#include "fixture.hpp"
#include "io/file.hpp"

namespace qufs::policy::test {
namespace {

namespace fs = std::filesystem;

// "cases" generates NAME.upper and NAME.lower in its view.
struct Casing : Fixture {
    Casing() { rule = binding_of("cases"); }

    std::string upper(const std::string& name) {
        return see(name, kGuest, "cases").at(name + ".upper");
    }
    std::uint64_t generations() { return engine->statistics().generations; }
};

}  // namespace

TEST_CASE("content is generated once, for all callers and across restarts") {
    Casing f;
    f.write("a", "Text");
    const Answer first = f.resolve("a", kGuest, "cases");
    CHECK(listing_of(first) == Listing{{"a", "Text"}, {"a.upper", "TEXT"}, {"a.lower", "text"}});
    CHECK(first.lifetime_ms == QUFS_LIFETIME_FOREVER);
    const qufs_shown& upper = first.shown[1].wire;
    CHECK(has_name(upper.data_fd));
    CHECK(upper.variant != first.shown[2].wire.variant);
    CHECK(upper.origin.flags == QUFS_WITNESS_WATCH);
    CHECK(upper.origin.ctime_nanoseconds == stat_of(upper.origin.fd).st_ctim.tv_nsec);
    CHECK(first.shown[0].wire.origin.flags == 0);

    CHECK(f.resolve("a", kTrusted, "cases").shown[1].wire.variant == upper.variant);
    CHECK(f.generations() == 2);
    f.restart();
    CHECK(f.upper("a") == "TEXT");
    CHECK(f.generations() == 0);
    CHECK(f.engine->statistics().cache_hits == 2);
}

TEST_CASE("a change of the same size in the same tick is seen") {
    Casing f;
    for (int round = 100; round < 200; ++round) {
        f.write("a", "v" + std::to_string(round));
        REQUIRE(f.upper("a") == "V" + std::to_string(round));
    }
    CHECK(f.cached_files().size() == 2);
}

TEST_CASE("a change that restores the modification time is seen") {
    Casing f;
    f.write("a", "old");
    const auto modified = fs::last_write_time(f.lower / "a");
    CHECK(f.upper("a") == "OLD");
    f.write("a", "new");
    fs::last_write_time(f.lower / "a", modified);
    CHECK(f.upper("a") == "NEW");
}

TEST_CASE("a file that is mapped for writing is not cached") {
    Casing f;
    f.write("a", "aaa");
    auto* bytes = static_cast<char*>(::mmap(nullptr, 3, PROT_READ | PROT_WRITE, MAP_SHARED,
                                            open_at(AT_FDCWD, f.lower / "a", O_RDWR).get(), 0));
    REQUIRE(bytes != MAP_FAILED);
    bytes[0] = 'b';
    CHECK(f.upper("a") == "BAA");
    bytes[1] = 'c';  // no fault, so no new change time
    const Answer answer = f.resolve("a", kGuest, "cases");
    CHECK(listing_of(answer).at("a.upper") == "BCA");
    CHECK(answer.lifetime_ms == 0);
    CHECK(f.cached_files().empty());
    bytes[2] = 'd';
    ::munmap(bytes, 3);
    CHECK(f.upper("a") == "BCD");
    CHECK(f.cached_files().size() == 2);
}

TEST_CASE("output from a file that changed under the generator is not kept") {
    Casing f;
    f.rule = binding_of("cases", {"delay-ms=700"});
    f.write("a", "old");
    bool changed = false;
    f.restart([&](Options& options) {
        options.on_slow_work = [&] {
            if (f.generations() == 1 && !std::exchange(changed, true)) {
                f.write("a", "new");
            }
        };
    });
    f.resolve("a", kGuest, "cases");
    REQUIRE(changed);
    CHECK(f.upper("a") == "NEW");
}

TEST_CASE("callers who want the same content share one generation") {
    Casing f;
    f.rule = binding_of("cases", {"delay-ms=100"});
    f.write("a", "shared");
    std::vector<std::future<std::string>> readers(6);
    for (auto& reader : readers) {
        reader = std::async(std::launch::async, [&] { return f.upper("a"); });
    }
    for (auto& reader : readers) {
        CHECK(reader.get() == "SHARED");
    }
    CHECK(f.generations() == 2);
}

TEST_CASE("what a crash left in the cache is not served") {
    const std::string damage =
        GENERATE(as<std::string>(), "", "TE", std::string(4, '\0'), "TEXT and more");
    Casing f;
    f.write("a", "Text");
    f.upper("a");
    f.engine.reset();
    for (const fs::path& file : f.cached_files()) {
        fs::remove(file);
        f.write("../cache" / file.filename(), damage);
    }
    f.restart();
    CHECK(f.upper("a") == "TEXT");
    CHECK(f.generations() == 2);
    CHECK(f.cached_files().size() == 2);
}

TEST_CASE("a cached file that was deleted is generated again") {
    Casing f;
    f.write("a", "Text");
    f.upper("a");
    for (const fs::path& file : f.cached_files()) {
        fs::remove(file);
    }
    CHECK(f.upper("a") == "TEXT");
    CHECK(f.engine->statistics().cache_files == 2);
}

TEST_CASE("a rebuilt policy does not inherit the old one's output") {
    Casing f;
    f.write("a", "Text");
    f.upper("a");
    const fs::path built = fs::read_symlink(f.policies / "cases.so");
    fs::remove(f.policies / "cases.so");
    fs::copy_file(built, f.policies / "cases.so");
    f.restart();
    f.upper("a");
    CHECK(f.generations() == 2);
}

TEST_CASE("the cache evicts the least recently used, and only its own files") {
    constexpr std::uint64_t kLimit = 16 * 4096;
    Casing f;
    f.write("../cache/notes", "not the cache's");
    int evictions = 0;
    f.restart([&](Options& options) {
        options.cache_limit_bytes = kLimit;
        options.on_eviction = [&] { ++evictions; };
    });
    f.write("hot", "hot");
    for (int index = 0; index < 30; ++index) {
        f.write(std::to_string(index), "x");
        CHECK(f.upper(std::to_string(index)) == "X");
        CHECK(f.upper("hot") == "HOT");
        REQUIRE((f.cached_files().size() - 1) * 4096 == f.engine->statistics().cache_bytes);
        REQUIRE(f.engine->statistics().cache_bytes <= kLimit);
    }
    CHECK(f.generations() == 2 * 31);
    CHECK(evictions > 0);

    f.write("large", std::string(kLimit + 1, 'x'));
    const auto before = f.cached_files();
    CHECK(f.upper("large") == std::string(kLimit + 1, 'X'));
    CHECK(f.cached_files() == before);

    evictions = 0;
    f.engine->set_limits({4096, std::chrono::seconds(60), std::chrono::seconds(60)});
    CHECK(f.cached_files().size() == 2);
    CHECK(evictions == 1);
    f.restart([](Options& options) { options.cache_limit_bytes = 0; });
    CHECK(f.cached_files() == std::vector{f.root / "cache/notes"});
}

TEST_CASE("with nowhere to write, content is served from sealed memory") {
    Casing f;
    if (GENERATE(true, false)) {
        f.restart([](Options& options) { options.cache_directory.reset(); });
    } else {
        fs::remove(f.root / "cache");  // it is still open, and refuses new files
    }
    f.write("a", "Text");
    const Answer answer = f.resolve("a", kGuest, "cases");
    CHECK(listing_of(answer).at("a.upper") == "TEXT");
    CHECK_FALSE(has_name(answer.shown[1].wire.data_fd));
    CHECK(::pwrite(answer.shown[1].wire.data_fd, "x", 1, 0) < 0);
    CHECK(f.engine->statistics().cache_bytes == 0);
}

TEST_CASE("a copy that fails halfway leaves no file") {
    Casing f;
    f.write("small", "x");
    f.write("a", std::string(10000, 'x'));
    f.resolve("small");  // the worker starts without the limit
    rlimit limits{};
    ::getrlimit(RLIMIT_FSIZE, &limits);
    const rlimit tight{5000, limits.rlim_max};
    std::signal(SIGXFSZ, SIG_IGN);
    ::setrlimit(RLIMIT_FSIZE, &tight);
    const std::string bytes = f.upper("a");
    ::setrlimit(RLIMIT_FSIZE, &limits);
    CHECK(bytes == std::string(10000, 'X'));
    CHECK(f.cached_files().empty());
}

TEST_CASE("a prefetch neither generates from a large file nor logs") {
    Casing f;
    f.write("large", std::string(300'000, 'x'));
    f.resolve("large");
    error_of(EIO, [&] { f.resolve("large", kGuest, "cases", true); });
    CHECK(f.generations() == 0);
    CHECK(f.log().empty());
    f.upper("large");
    CHECK(f.resolve("large", kGuest, "cases", true).shown.size() == 3);
}

}  // namespace qufs::policy::test
