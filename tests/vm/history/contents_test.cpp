// SPDX-License-Identifier: GPL-2.0-only
// Each way of changing a file gives back the bytes from before. Files are planted in the lower, so
// that history can have those bytes only from what the module saved.
#include <sys/mman.h>

#include "support/past.hpp"
#include "ways.hpp"

namespace qufs::test {
namespace {

using Digests = std::vector<Digest>;

constexpr std::size_t kSmall = 20 * kPage + 123;

// Applies every way in turn to one file of this size.
void edit_in_every_way(LowerType type, std::size_t size, Depth depth) {
    INFO(type << ", " << size << " bytes");
    const Lower lower(type, {.size_mib = 4096});
    plant_file(lower / "file", size, 1);
    Mount mount(lower);
    const std::vector<Way> ways = ways_on(type);
    const Digest first = read_digest(lower / "file");
    Digests expected{read_digest(lower / "file", depth)};
    std::vector<std::string> made_by{"nothing"};
    for (unsigned index = 0; index < ways.size(); ++index) {
        ways[index].apply(mount / "file", 100 + index);
        expected.push_back(read_digest(lower / "file", depth));
        made_by.push_back(ways[index].name);
        // The rest change blocks that stored versions have borrowed.
        if (index == ways.size() / 2) {
            mount.qufs({"sync", "."});
        }
    }
    mount.qufs({"sync", "."});
    const Digests versions = version_digests(mount / "file", depth);
    CHECK(versions.size() == expected.size());
    for (std::size_t index = 0; index < std::min(versions.size(), expected.size()); ++index) {
        INFO("version " << index + 1 << ", made by " << made_by[index]);
        CHECK(versions[index] == expected[index]);
    }
    CHECK(read_digest(version_path(mount / "file", 1)) == first);
}

}  // namespace

TEST_CASE("every way of changing a file gives back the earlier bytes") {
    const Lower lower(each_lower());
    INFO(lower.type());
    const std::vector<Way> ways = ways_on(lower.type());
    for (const Path daemon : {"alive", "dead"}) {
        for (unsigned index = 0; index < ways.size(); ++index) {
            fs::create_directories(lower / daemon / ways[index].name);
            plant_file(lower / daemon / ways[index].name / "file", kSmall, index);
        }
    }
    const Mount mount(lower);
    Timeline timeline(lower, mount);
    std::map<Path, Digests> expected;
    unsigned seed = 100;
    const auto edit_all = [&](const Path& daemon) {
        for (const Way& way : ways) {
            const Path directory = daemon / way.name;
            const Path file = directory / "file";
            timeline.mark(directory, "before");
            expected[file].push_back(read_digest(lower / file));
            way.apply(mount / file, ++seed);
            timeline.mark(directory, "after");
            expected[file].push_back(read_digest(lower / file));
            // The way's own result must then be recovered from what this saves.
            write_file(mount / file, "last");
            expected[file].push_back(digest_of("last"));
        }
    };
    edit_all("alive");
    mount.kill_daemon();
    edit_all("dead");
    mount.start_daemon();
    mount.qufs({"sync", "."});

    timeline.check();
    for (const auto& [file, digests] : expected) {
        INFO(file);
        CHECK(version_digests(mount / file) == digests);
    }
}

TEST_CASE(
    "every way of changing a file that may be saved by reflink gives back the earlier bytes") {
    edit_in_every_way(each_lower(), kCloningSize, Depth::ends);
}

TEST_CASE("every way of changing a file that lends its blocks gives back the earlier bytes") {
    edit_in_every_way(each_lower(), kBorrowingSize + kMiB, Depth::ends);
}

TEST_CASE("every byte of every version of a large file is right", "[long]") {
    const LowerType type = each_lower();
    edit_in_every_way(type, GENERATE(values({kCloningSize, kBorrowingSize + kMiB})), Depth::whole);
}

TEST_CASE("a large file's versions outlive the file that they borrow from") {
    const Lower lower(each_lower(), {.size_mib = 2048});
    const std::vector<Path> names{"unlinked", "truncated", "replaced", "moved"};
    for (unsigned index = 0; index < names.size(); ++index) {
        plant_file(lower / names[index], kBorrowingSize + kMiB, index);
    }
    Mount mount(lower);
    std::map<Path, Digests> expected;
    for (const Path& name : names) {
        expected[name].push_back(read_digest(lower / name, Depth::ends));
        write_at(open_file(mount / name, O_WRONLY), kPage, "edited");
        expected[name].push_back(read_digest(lower / name, Depth::ends));
    }
    mount.qufs({"sync", "."});

    fs::remove(mount / "unlinked");
    fs::resize_file(mount / "truncated", 0);
    write_file(mount / "new", "small");
    fs::rename(mount / "new", mount / "replaced");
    fs::rename(mount / "moved", mount / "elsewhere");
    write_at(open_file(mount / "elsewhere", O_WRONLY), 0, pattern(8 * kPage));
    expected["truncated"].push_back(digest_of(""));
    expected["replaced"].push_back(digest_of("small"));
    expected["elsewhere"] = expected.extract("moved").mapped();
    expected["elsewhere"].push_back(read_digest(lower / "elsewhere", Depth::ends));
    mount.qufs({"sync", "."});
    mount.remount();

    for (const auto& [name, digests] : expected) {
        INFO(lower.type() << ' ' << name);
        CHECK(version_digests(mount / name, Depth::ends) == digests);
    }
}

TEST_CASE("an edit that leaves the same bytes makes no version") {
    const Lower lower;
    write_file(lower / "file", "same");
    const Mount mount(lower);
    open_file(mount / "file", O_RDWR);
    write_file(mount / "file", "same");
    Mapping(open_file(mount / "file", O_RDWR), kPage, PROT_WRITE, MAP_PRIVATE).store(0, "mine");
    checked(::fallocate(open_file(mount / "file", O_RDWR).get(), FALLOC_FL_KEEP_SIZE, 0, kMiB),
            "fallocate");
    CHECK(version_texts(mount / "file") == Texts{"same"});
    write_file(mount / "file", "other");
    write_file(mount / "file", "same");
    CHECK(version_texts(mount / "file") == Texts{"same", "other", "same"});
}

}  // namespace qufs::test
