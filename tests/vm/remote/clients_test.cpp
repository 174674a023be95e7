// SPDX-License-Identifier: GPL-2.0-only
// A lower on NFS, whose server takes root for nobody.
#include <sys/file.h>
#include <sys/mman.h>

#include "remote/site.hpp"
#include "support/past.hpp"

namespace qufs::test {

using Catch::Contains;
using Names = std::vector<std::string>;

TEST_CASE("one client's change is seen by another at its next open") {
    const Export shared;
    shared.plant("notes", "first");
    shared.plant("app.env", "FIRST=secret\n", 0640);
    fs::permissions(shared.disk.path(), fs::perms(0750));
    const Machine writer(shared, "4.2");
    const Machine reader(shared, GENERATE("3", "4.1"));
    must_run({"qufs", "rule", "add", reader.mount.path(), "*.env", "redact"});
    const ActingAs user(trusted_user);
    CHECK(read_file(reader / "notes") == "first");
    CHECK(read_file(reader / "app.env") == "FIRST=REDACTED\n");

    for (const std::string word : {"LATER", "THIRD", "LONGER_STILL"}) {
        write_file(writer / "notes", word);
        write_file(writer / "app.env", word + "=secret\n");
        CHECK(read_file(reader / "notes") == word);
        CHECK(read_file(reader / "app.env") == word + "=REDACTED\n");
    }
    write_file(writer / "draft", "RENAMED=secret\n");
    fs::rename(writer / "draft", writer / "app.env");
    CHECK(read_file(reader / "app.env") == "RENAMED=REDACTED\n");

    CHECK(open_error(reader / "new", O_RDONLY) == ENOENT);
    write_file(writer / "new", "a long text");
    write_file(reader / "new", "short");
    CHECK(read_file(writer / "new") == "short");

    CHECK(open_error(reader / "absent", O_RDONLY) == ENOENT);
    fs::create_directory(shared.disk / "song.quFile");
    write_file(shared.disk / "song.quFile/song.mp3", "tune");
    CHECK(read_file(reader / "song") == "tune");
    fs::remove(writer / "song");

    fs::remove(writer / "app.env");
    CHECK(open_error(reader / "app.env", O_RDONLY) == ENOENT);
    CHECK(list_names(reader.mount.path()) == Names{"new", "notes"});
    // Neither client has left a file of its own on the server.
    CHECK(list_names(shared.disk.path()) == Names{"new", "notes"});
}

TEST_CASE("files on NFS behave as they do without qufs") {
    const Export shared;
    const std::string version = GENERATE("3", "4.2");
    const Machine machine(shared, version);
    const NfsClient other(shared.server, "4.1");
    as_user(trusted_user, [&] {
        write_file(machine / "read-only", "text", 0444);
        CHECK(read_file(shared.disk / "read-only") == "text");
        CHECK((status_of(shared.disk / "read-only").stx_mode & 0777) == 0444);
        CHECK(open_error(machine / "read-only", O_WRONLY) == EACCES);
        write_file(machine / "script", "#!/bin/sh\n");
        CHECK(error_of(::execl((machine / "script").c_str(), "script", nullptr)) == EACCES);

        // One rename on the server, so that no other client finds the name missing.
        write_file(machine / "draft", "new");
        const std::uint64_t renames = machine.client.calls("RENAME");
        fs::rename(machine / "draft", machine / "script");
        fs::remove(machine / "read-only");
        CHECK(machine.client.calls("RENAME") == renames + 1);
        CHECK(list_names(shared.disk.path()) == Names{"script"});

        Fd open = open_file(machine / "script", O_RDWR);
        Mapping(open, 3, PROT_READ | PROT_WRITE, MAP_SHARED).store(0, "N");
        fs::remove(machine / "script");
        CHECK(read_at(open, 0, 3) == "New");
        const Names leftovers = list_names(shared.disk.path());
        REQUIRE(leftovers.size() == 1);
        CHECK(list_names(machine.mount.path()).empty());
        CHECK(open_error(machine / leftovers.front(), O_RDONLY) == ENOENT);
        open.reset();
        CHECK(eventually([&] { return list_names(shared.disk.path()).empty(); }));

        if (version != "3") {
            Fd locked = open_file(machine / "lock", O_RDWR | O_CREAT);
            checked(::flock(locked.get(), LOCK_EX), "flock");
            const Fd rival = open_file(other / "lock", O_RDWR);
            CHECK(error_of(::flock(rival.get(), LOCK_EX | LOCK_NB)) == EWOULDBLOCK);
            const Fd reader = open_file(machine / "lock", O_RDWR);
            locked.reset();
            CHECK(eventually([&] { return ::flock(rival.get(), LOCK_EX | LOCK_NB) == 0; }));
        }
    });
    CHECK(shell("git init -q tree; cd tree; seq 99 >a; mkdir d; seq 9 >d/b; git add .\n"
                "git -c user.name=a -c user.email=a@example.org commit -qm one\n"
                "git status --porcelain; git fsck; cd ..; rm -rf tree",
                {.user = trusted_user, .directory = machine.mount.path()})
              .empty());
    CHECK_FALSE(fs::exists(shared.disk / "tree"));
}

TEST_CASE("a client keeps the history of its own changes, though root is squashed") {
    const Export shared;
    shared.plant("home/notes", "zero", 0600);
    fs::permissions(shared.disk / "home", fs::perms(0700));
    Machine machine(shared, GENERATE("3", "4.2"));
    const Path notes = machine / "home/notes";
    const auto sync = [&] { machine.mount.qufs({"sync", "."}); };
    as_user(trusted_user, [&] {
        write_file(notes, "one");
        write_at(open_file(notes, O_WRONLY), 3, ", two");
        Mapping(open_file(notes, O_RDWR), 3, PROT_READ | PROT_WRITE, MAP_SHARED).store(0, "ONE");
        write_file(machine / "home/draft", "three", 0600);
        fs::rename(machine / "home/draft", notes);
    });
    sync();
    const Texts before{"zero", "one", "one, two", "ONE, two", "three"};
    as_user(trusted_user, [&] { CHECK(version_texts(notes) == before); });
    CHECK(as_user(guest_user, [&] { return open_error(version_path(notes, 1), O_RDONLY); }) ==
          EACCES);

    // What another machine has saved is kept once this one changes it.
    shared.plant("home/notes", "elsewhere");
    as_user(trusted_user, [&] {
        write_file(notes, "four");
        fs::remove_all(machine / "home");
    });
    CHECK(list_names(shared.disk.path()).empty());
    machine.mount.qufs({"undelete", "home"}, trusted_user);
    as_user(trusted_user, [&] {
        const Texts after = version_texts(notes);
        REQUIRE(after.size() >= 7);
        CHECK(Texts(after.begin(), after.begin() + 5) == before);
        CHECK(Texts(after.begin() + 5, after.begin() + 7) == Texts{"elsewhere", "four"});
    });
    CHECK(read_file(shared.disk / "home/notes") == "four");

    machine.mount.unmount();
    const Report check(
        must_run({"qufs", "check", machine.client.path(), "--store", machine.store, "--json"}));
    CHECK(check["/clean"] == "true");
}

TEST_CASE("a mount over NFS needs a store of its own") {
    const Export shared;
    shared.plant("a/file", "");
    const NfsClient client(shared.server, "4.2");
    const Path target = scratch_directory();
    const Path store = scratch_directory();
    const auto refusal = [&](const Path& source, const std::string& options) {
        const Outcome outcome = run({"mount.qufs", source, target, "-o", options});
        CHECK(outcome.status != 0);
        return outcome.err;
    };
    CHECK_THAT(refusal(client / "a", "rw"), Contains("is on NFS") && Contains("store"));
    CHECK_THAT(refusal(client / "a", "store=" + (client / "b").native()),
               Contains("must not be on NFS"));
    {
        const Mount mount(client / "a", target, "history=off,store=" + store.native());
        mount.qufs({"rule", "add", ".", "*.env", "redact"});
    }
    CHECK_THAT(refusal(client.path(), "store=" + store.native()), Contains("another tree"));
    CHECK_THAT(Mount(client / "a", target, "store=" + store.native()).qufs({"rule", "list"}),
               Contains("*.env"));
    Mount(client / "a", target, "store=" + (store / "file").native()).qufs({"sync"});
    CHECK(list_names(store) == Names{".qufs", "file", "file.qufs"});
    CHECK(list_names(shared.disk / "a") == Names{"file"});
}

}  // namespace qufs::test
