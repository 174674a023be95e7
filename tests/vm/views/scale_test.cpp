// SPDX-License-Identifier: GPL-2.0-only
// Upcalls, cached answers and generated files stay few, however many files and callers there are.
#include <fmt/format.h>

#include <algorithm>
#include <chrono>

#include "site.hpp"

namespace qufs::test {
namespace {

std::uint64_t bytes_under(const Path& directory) {
    std::uint64_t bytes = 0;
    for (const auto& entry : std::filesystem::recursive_directory_iterator(directory)) {
        bytes += entry.is_regular_file() ? entry.file_size() : 0;
    }
    return bytes;
}

// Runs ls -l as a guest, checks that it shows each file at this size, and counts its upcalls.
std::uint64_t upcalls_to_list(const Site& site, size_t files, size_t size) {
    const std::uint64_t before = site.mount.upcalls();
    const std::string listing = must_run({"ls", "-ln", site / "many"}, {.user = guest_user});
    CHECK(lines_with(listing, fmt::format(" 0 0 {} ", size)).size() == files);
    return site.mount.upcalls() - before;
}

void check_cold_listing(const Site& site, size_t size) {
    const auto start = std::chrono::steady_clock::now();
    const std::uint64_t upcalls = upcalls_to_list(site, 1000, size);
    // The daemon cuts a batch short after 3.5 s, which on a starved machine adds an upcall each
    // time. Where files come near 100 ms each, as on the debug kernel, it may do so from 350 ms on.
    const auto elapsed = std::chrono::steady_clock::now() - start;
    const bool are_files_slow = elapsed / 1000 > std::chrono::milliseconds(50);
    const std::uint64_t cut_short =
        elapsed / std::chrono::milliseconds(are_files_slow ? 350 : 3500);
    CHECK(upcalls <= std::max<std::uint64_t>(20, 10 + cut_short));
    CHECK(upcalls_to_list(site, 1000, size) == 0);
}

void check_bounded_and_reclaimed(unsigned callers) {
    const Site site;
    site.put("app.env", original);
    site.protect();

    std::uint64_t most = 0;
    unsigned wrong = 0;
    for (unsigned caller = 0; caller < callers; ++caller) {
        wrong += site.read(stranger(caller), "app.env") == masked ? 0 : 1;
        if (caller % 50 == 49) {
            most = std::max(most, site.mount.cached_answers());
            CHECK(site.read(trusted_user, "app.env") == original);
        }
    }
    CHECK(wrong == 0);
    CHECK(most > 0);
    CHECK(most <= 100);
    // They all share one generated file.
    CHECK(bytes_under(site.lower / ".qufs/cache") == masked.size());

    CHECK(eventually([&] {
        drop_caches();
        return site.mount.cached_answers() == 0;
    }));
    CHECK(site.read(guest_user, "app.env") == masked);
}

}  // namespace

TEST_CASE("scale: ls -l of 1,000 cold redacted files takes at most 20 upcalls") {
    const Site site;
    std::filesystem::create_directory(site.lower / "many");
    for (int number = 0; number < 1000; ++number) {
        write_file(site.lower / fmt::format("many/{}.env", number), original);
    }
    site.protect();
    check_cold_listing(site, masked.size());
}

TEST_CASE("scale: ls -l of 1,000 cold explicit quFiles takes at most 20 upcalls") {
    const Site site;
    for (int number = 0; number < 1000; ++number) {
        const Path container = site.lower / fmt::format("many/{}.quFile", number);
        std::filesystem::create_directories(container);
        write_file(container / "a.flac", "lossless");
        write_file(container / "b.mp3", "lossy");
        write_file(container / ".policy",
                   "version = 1\npolicy = 'select'\n[settings]\n"
                   "case = 'user=guest file=*.mp3 name={stem}.mp3'\n");
    }
    check_cold_listing(site, 5);
}

TEST_CASE("scale: answers for short-lived callers are bounded, and are reclaimed") {
    check_bounded_and_reclaimed(500);
}

TEST_CASE("scale: answers for 10,000 short-lived callers are bounded, and are reclaimed",
          "[long]") {
    check_bounded_and_reclaimed(10000);
}

TEST_CASE("scale: an answer that read nothing of the caller serves every caller") {
    const Site site;
    site.put("app.env", original);
    site.add_rule(".", "*.env", "redact");
    REQUIRE(site.read(root_user, "app.env") == masked);

    const std::uint64_t warm = site.mount.upcalls();
    for (unsigned caller = 0; caller < 100; ++caller) {
        CHECK(site.read(stranger(caller), "app.env") == masked);
    }
    CHECK(site.mount.upcalls() == warm);
    CHECK(site.mount.cached_answers() == 1);
}

TEST_CASE("scale: generated files stay within the cache's limit, and evicted ones come back") {
    const Site site;
    constexpr size_t limit = 1 << 20;
    site.protect();
    site.mount.qufs({"config", ".", "set", "cache-size", "1M"});

    // A long key makes a large output at little cost.
    const auto key = [](int number) { return std::string(200'000, 'K') + std::to_string(number); };
    const auto served = [&](int number) {
        return site.read(guest_user, fmt::format("{}.env", number)) == key(number) + "=REDACTED\n";
    };
    for (int number = 0; number < 12; ++number) {
        site.put(fmt::format("{}.env", number), key(number) + "=secret\n");
    }
    const Fd held = acting(guest_user, [&] { return open_file(site / "0.env", O_RDONLY); });
    for (int number = 0; number < 12; ++number) {
        CAPTURE(number);
        CHECK(served(number));
        CHECK(bytes_under(site.lower / ".qufs/cache") <= limit);
    }
    CHECK((content_of(held.get()) == key(0) + "=REDACTED\n"));
    CHECK(served(0));

    const Report status = site.report({"status"});
    CHECK(status.number("/cache/limit_bytes") == limit);
    CHECK(status.number("/cache/bytes") <= limit);
    CHECK(status.number("/cache/bytes") > 0);

    // A file that is larger than the whole cache is served all the same.
    const std::string huge(2 * limit, 'K');
    site.put("huge.env", huge + "=secret\n");
    CHECK((site.read(guest_user, "huge.env") == huge + "=REDACTED\n"));
    CHECK(site.read(guest_user, "huge.env").size() == huge.size() + 10);
}

}  // namespace qufs::test
