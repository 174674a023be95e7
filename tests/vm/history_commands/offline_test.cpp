// SPDX-License-Identifier: GPL-2.0-only
#include <fcntl.h>

#include "io/error.hpp"
#include "io/file.hpp"
#include "store/store.hpp"
#include "support/io.hpp"
#include "workspace.hpp"

namespace qufs::test {
namespace {

Json offline(Command arguments, int status) {
    arguments.insert(arguments.begin(), "--json");
    const Outcome outcome = call_qufs(arguments);
    CAPTURE(arguments, outcome);
    REQUIRE(outcome.status == status);
    return Json::parse(outcome.out);
}

// Overwrites the region that holds the newest of the largest objects.
void destroy_a_region(const Path& file) {
    const DiskRange region = [&] {
        const store::Store store(open_disk(AT_FDCWD, file, Access::read_only),
                                 {.access = Access::read_only});
        store::ObjectInfo chosen;
        store.for_each(store::Kind::chunk, {}, [&](const store::ObjectInfo& object) {
            if (std::pair(object.generation, object.bytes) >
                std::pair(chosen.generation, chosen.bytes)) {
                chosen = object;
            }
        });
        return store.locate(chosen.name).value_or(store::Placement{}).region_range;
    }();
    REQUIRE(region.bytes != 0);
    const std::string junk(region.bytes, 'X');
    checked(
        ::pwrite(open_at(AT_FDCWD, file, O_WRONLY).get(), junk.data(), junk.size(), region.offset),
        "pwrite");
}

TEST_CASE_METHOD(Workspace, "check --repair rebuilds a deleted catalog") {
    sh("mkdir d; echo one > d/f; echo two > d/f; qufs sync .; mv d/f d/g; echo three > d/g");
    sh("echo old > d/gone; chmod 640 d/gone; rm d/gone; qufs sync .");
    const std::string log = qufs({"log", "d/g"});
    mount.unmount();
    CHECK(offline({"check", lower.path()}, 0)["clean"].boolean());

    shell("rm .qufs/catalog.db*", {.directory = lower.path()});
    CHECK_THAT(offline({"check", lower.path()}, 1)["error"]["message"].string(),
               Contains("--repair"));
    offline({"check", lower.path(), "--repair", "--dry-run"}, 1);
    CHECK_FALSE(fs::exists(lower / ".qufs/catalog.db"));
    CHECK(offline({"check", lower.path(), "--repair"}, 0)["rebuilt"].boolean());
    CHECK(offline({"check", lower.path()}, 0)["clean"].boolean());

    mount.mount();
    CHECK(qufs({"log", "d/g"}) == log);
    CHECK(versions("d/g") == Strings{"one\n", "two\n", "three\n"});
    CHECK(sh("qufs undelete d > /dev/null; cat d/gone; stat -c %a d/gone") == "old\n640\n");
}

TEST_CASE_METHOD(Workspace, "a destroyed region loses only its own versions, which check names") {
    constexpr unsigned kFiles = 12;
    const auto content = [](unsigned index) { return pattern(index < 4 ? 2000 : 3 << 20, index); };
    for (unsigned index = 0; index < kFiles; ++index) {
        write_file(mount / std::to_string(index), content(index));
        fs::remove(mount / std::to_string(index));
        if (index >= kFiles - 2) {
            qufs({"sync", "."});
        }
    }
    mount.unmount();
    destroy_a_region(lower / ".qufs/store");

    mount.mount();
    CHECK_THAT(qufs({"status"}), Contains("damaged regions") && Contains("check --repair"));
    mount.unmount();

    const Strings named = paths_in(offline({"check", lower.path()}, 1)["damaged"]);
    CAPTURE(named);
    CHECK(std::ranges::count(named, "/11") == 1);
    CHECK(named.size() < kFiles / 2 + 1);
    CHECK_THAT(run({"qufs", "check", lower.path()}).out, Contains("damaged  /11, saved"));
    CHECK(paths_in(offline({"check", lower.path(), "--repair"}, 0)["damaged"]) == named);
    CHECK(offline({"check", lower.path()}, 0)["clean"].boolean());

    mount.mount();
    CHECK(json({"status"})["healthy"].boolean());
    check_fails({"undelete", "."}, "lost");
    for (unsigned index = 0; index < kFiles; ++index) {
        const std::string name = std::to_string(index);
        CAPTURE(name);
        if (std::ranges::count(named, "/" + name) != 0) {
            CHECK_FALSE(fs::exists(mount / name));
        } else {
            CHECK((read_file(mount / name) == content(index)));
        }
    }
}

TEST_CASE_METHOD(Workspace, "check and export refuse a lower that is in use, and other users") {
    check_fails({"check", mount.path()}, "is a mounted qufs");
    check_fails({"export", lower.path(), scratch_directory()}, "in use by its daemon");
    mount.unmount();
    check_fails({"export", lower.path(), "/tmp/stolen"}, "as root", guest_user);
}

TEST_CASE_METHOD(Workspace,
                 "export reads history and an unconsumed spool, and writes nothing there") {
    make_source_tree(mount / "src");
    const Likeness before(lower / "src");
    sh("echo one > f; qufs sync .");
    const std::string first = this_moment();
    mount.kill_daemon();
    sh("echo two > f; rm -rf src");
    const std::string second = this_moment();
    sh("echo three > f");
    mount.unmount();
    const Likeness state(lower / ".qufs");

    const Lower out;
    offline({"export", lower.path(), out / "first", "--at", first}, 0);
    before.check_equals(out / "first/src");
    CHECK(lstat_of(out / "first/src/sparse").st_blocks < 100);
    offline({"export", lower.path(), out / "second", "--at", second}, 0);
    CHECK(list_names(out / "second") == Strings{"f"});
    offline({"export", lower.path(), out / "deleted", "--deleted"}, 0);
    before.check_equals(out / "deleted/src");
    offline({"export", lower.path(), out / "all", "--versions"}, 0);
    offline({"export", lower.path(), out / "dry", "--dry-run"}, 0);
    fs::create_directory(out / "now");
    offline({"export", lower.path(), out / "now"}, 0);
    CHECK(shell("cat first/f second/f now/f all/f/*", {.directory = out.path()}) ==
          "one\ntwo\nthree\none\ntwo\nthree\n");
    CHECK_FALSE(fs::exists(out / "dry"));
    state.check_equals(lower / ".qufs");
}

}  // namespace
}  // namespace qufs::test
