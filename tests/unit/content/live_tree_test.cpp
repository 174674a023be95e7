// SPDX-License-Identifier: GPL-2.0-only
// The real lower, in a temporary directory.
#include "history/content/live_tree.hpp"

#include <catch2/catch.hpp>

#include "simulation/simulated_machine.hpp"
#include "support.hpp"

namespace qufs::test {
namespace {

using Names = std::vector<std::string>;

struct RealTree {
    RealTree() {
        std::filesystem::create_directory(root.path / ".qufs");
        std::filesystem::create_directory(root.path / "d");
        replace_file(root.state.get(), ".qufs/secret", "state");
        replace_file(root.state.get(), "d/f", "bytes");
    }

    StateDirectory root;
    std::unique_ptr<history::LiveTree> tree =
        history::open_live_tree(root.state.get(), root.spool.get());
};

}  // namespace

TEST_CASE_METHOD(RealTree, "the live tree reads a file and leaves its access time") {
    const std::array<timespec, 2> old{{{1000, 0}, {2000, 0}}};
    REQUIRE(::utimensat(root.state.get(), "d/f", old.data(), 0) == 0);
    std::string bytes(10, '\0');
    bytes.resize(tree->open("/d/f")->read(1, bytes));
    CHECK(bytes == "ytes");
    const history::Attributes attributes = tree->stat("/d/f").value().attributes;
    CHECK(attributes.atime.tv_sec == 1000);
    CHECK(attributes.size == 5);
}

TEST_CASE_METHOD(RealTree, "the live tree follows no link and has no state directory") {
    std::filesystem::create_symlink("d", root.path / "link");
    std::filesystem::create_symlink("d/f", root.path / "file-link");
    REQUIRE(::mkfifoat(root.state.get(), "fifo", 0600) == 0);
    CHECK(tree->stat("/link").value().target == "d");
    for (const char* path : {"/link/f", "/.qufs/secret", "//.qufs/secret", "/./.qufs/secret",
                             "/d/../.qufs/secret", "/..", "d/f", "", "/d/f/g", "/absent"}) {
        CAPTURE(path);
        CHECK_FALSE(tree->stat(path));
    }
    for (const char* path : {"/file-link", "/fifo", "/d"}) {
        CAPTURE(path);
        CHECK(tree->open(path) == nullptr);
    }
    CHECK(tree->list("/", "", 3) == Names{"d", "fifo", "file-link"});
    CHECK(tree->list("/", "file-link", 3) == Names{"link", "spool"});
    CHECK(tree->list("/link", "", 3).empty());
}

TEST_CASE_METHOD(RealTree, "the live tree takes a path longer than PATH_MAX") {
    const std::string name(255, 'n');
    std::string path;
    std::vector<Fd> chain;
    chain.push_back(open_at(root.state.get(), ".", O_RDONLY));
    for (int depth = 0; depth < 40; ++depth) {
        REQUIRE(::mkdirat(chain.back().get(), name.c_str(), 0700) == 0);
        chain.push_back(open_at(chain.back().get(), name, O_RDONLY));
        path += "/" + name;
        CHECK(tree->stat(path).value().file.inode == stat_of(chain.back().get()).st_ino);
    }
    for (chain.pop_back(); !chain.empty(); chain.pop_back()) {
        ::unlinkat(chain.back().get(), name.c_str(), AT_REMOVEDIR);
    }
}

TEST_CASE_METHOD(RealTree, "the live tree opens kept files, and skips no data with their holes") {
    const Fd file = open_at(root.spool.get(), "kept-00000000000000ab", O_WRONLY | O_CREAT, 0600);
    REQUIRE(::pwrite(file.get(), "x", 1, 8 * kMiB) == 1);
    REQUIRE(::ftruncate(file.get(), 16 * kMiB) == 0);
    const auto kept = tree->open(history::KeptId{0xab});
    CHECK(kept->skip_hole(0) == 8 * kMiB);
    CHECK(kept->skip_hole(12 * kMiB) == 16 * kMiB);
    CHECK(tree->open(history::KeptId{0xac}) == nullptr);
}

}  // namespace qufs::test
