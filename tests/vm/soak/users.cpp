// SPDX-License-Identifier: GPL-2.0-only
#include <fmt/core.h>

#include "differential/tester.hpp"
#include "integrity/support.hpp"
#include "io/error.hpp"
#include "io/text.hpp"
#include "soak/scene.hpp"

namespace qufs::test {
namespace {

using differential::Random;

constexpr unsigned kRottingFiles = 4;
constexpr size_t kRottingBlocks = 40;
constexpr const char* kSecret = "TOKEN=secret\n";
constexpr const char* kMasked = "TOKEN=REDACTED\n";

std::string git(const Path& repository, Command words) {
    words.insert(words.begin(),
                 {"git", "-c", "user.name=trusted", "-c", "user.email=trusted@localhost", "-c",
                  "core.fsync=all", "-c", "gc.auto=0"});
    return std::string(trim(must_run(words, {.user = trusted_user, .directory = repository})));
}

std::string sql(const Path& database, const std::string& statements,
                const User& user = member_user) {
    return std::string(trim(must_run({"sqlite3", "-bail", database, statements}, {.user = user})));
}

Path rotting_file(unsigned number) {
    return "rotting" + std::to_string(number);
}

std::string rotting_bytes(unsigned number) {
    return pattern(kRottingBlocks * kPage, number + 1);
}

// The number of transfers, if the accounts are sound.
uint64_t transfers_in(const Path& database) {
    const std::string answer =
        sql(database, "PRAGMA integrity_check; SELECT sum(balance), sum(moves) / 2 FROM account",
            root_user);
    REQUIRE_THAT(answer, Catch::StartsWith("ok\n0|"));
    return parse_number<uint64_t>(answer.substr(answer.find('|') + 1)).value();
}

void commit_to_git(const Scene& scene, Random& random, const Ledger& ledger) {
    scene.give_way_to_sync();
    const Path repository = scene.mount / "git";
    scene.attempt([&] {
        shell("rm -f .git/*.lock .git/refs/heads/*.lock",
              {.user = trusted_user, .directory = repository});
        const std::string name = std::to_string(random.below(20));
        must_run({"tee", name}, {.user = trusted_user,
                                 .directory = repository,
                                 .input = pattern(20'000, random.next())});
        git(repository, {"add", name});
        git(repository, {"commit", "--quiet", "--message", name});
        const std::string head = git(repository, {"rev-parse", "HEAD"});
        // git does not sync the directories of what it renames.
        checked(::syncfs(open_file(repository, O_DIRECTORY).get()), "syncfs");
        ledger.add({Event::committed, now_ns(), "git", head});
    });
}

void commit_to_sqlite(const Scene& scene, Random& random, const Ledger& ledger) {
    scene.give_way_to_sync();
    std::string statements = "PRAGMA synchronous = EXTRA;";
    for (int count = 0; count < 5; ++count) {
        statements += "BEGIN;";
        for (const int amount : {7, -7}) {
            statements += fmt::format(
                "UPDATE account SET balance = balance + {}, moves = moves + 1, note = "
                "randomblob(900) WHERE id = {};",
                amount, 1 + random.below(100));
        }
        statements += "COMMIT;";
    }
    scene.attempt([&] {
        const std::string count =
            sql(scene.mount / "bank/bank.db", statements + "SELECT sum(moves) / 2 FROM account");
        ledger.add({Event::committed, now_ns(), "sqlite", count});
    });
}

// One bad block at a time, which the reader, a scrub or the next boot has to mend.
void rot_and_read(const Scene& scene, Random& random) {
    const unsigned number = random.below(kRottingFiles);
    rot(scene.lower, rotting_file(number), {random.below(kRottingBlocks)});
    ::sleep(random.below(8));
    while (!scene.attempt([&] {
        insist(read_file(scene.mount / rotting_file(number)) == rotting_bytes(number),
               "a rotten file reads right");
    })) {
    }
}

void save_and_read_secret(const Path& path) {
    write_file(path.native() + ".new", kSecret, 0600);
    checked(::rename((path.native() + ".new").c_str(), path.c_str()), "rename");
    checked(::chmod(path.c_str(), 0644), "chmod");
    const ActingAs guest(guest_user);
    insist(read_file(path) == kMasked, "a secret is masked");
}

// A policy that is starved of CPU fails closed, for a while.
void read_secret(const Scene& scene, Random& random) {
    const Path path = scene.mount / fmt::format("secret{}.env", random.below(10));
    for (int tries_left = 10;; ::sleep(10)) {
        try {
            scene.attempt([&] { save_and_read_secret(path); });
            break;
        } catch (const Error& error) {
            if (error.code() != EIO || --tries_left == 0 ||
                scene.mount.daemon_log().find("missed its deadline") == std::string::npos) {
                throw;
            }
        }
    }
    ::sleep(2);
}

Scene::Turn prepare_tester(const Scene& scene) {
    const auto twin = std::make_shared<Lower>(scene.lower.type());
    const Path folder = fmt::format("tester{}", scene.run.boot);
    {
        const Fd room = scene.need_room();
        open_directory_for_all(scene.mount / folder);
    }
    return [&scene, twin, folder](Random& random, const Ledger&) {
        scene.give_way_to_sync();
        const Fd room = scene.need_room();
        const differential::Report report =
            differential::run({scene.mount / folder, scene.lower / folder, twin->path()},
                              {.seed = random.next(), .operations = 300});
        insist(report.difference.empty(),
               fmt::format("seed {} agrees with its twin: {}", report.seed, report.difference));
    };
}

}  // namespace

void prepare_users(const Mount& mount) {
    // The differential tester has a .env, which must stay a plain file.
    mount.qufs({"rule", "add", ".", "secret*.env", "redact", "trust-user=root"});
    mount.qufs({"rule", "add", ".", "*", "protect"});
    for (unsigned number = 0; number < kRottingFiles; ++number) {
        write_file(mount / rotting_file(number), rotting_bytes(number));
    }
    checked(
        ::chown(open_directory_for_all(mount / "git").c_str(), trusted_user.uid, trusted_user.gid),
        "chown");
    git(mount / "git", {"init", "--quiet", "--template="});
    git(mount / "git", {"commit", "--quiet", "--allow-empty", "--message", "first"});
    sql(open_directory_for_all(mount / "bank") / "bank.db",
        "CREATE TABLE account(id INTEGER PRIMARY KEY, balance, moves, note);"
        "INSERT INTO account SELECT value, 0, 0, zeroblob(900) FROM generate_series(1, 100)");
    mount.qufs({"sync"});
}

void start_users(Scene& scene) {
    scene.start(
        "git", [&](Random& random, const Ledger& ledger) { commit_to_git(scene, random, ledger); });
    scene.start("sqlite", [&](Random& random, const Ledger& ledger) {
        commit_to_sqlite(scene, random, ledger);
    });
    scene.start("rot", [&](Random& random, const Ledger&) { rot_and_read(scene, random); });
    scene.start("secret", [&](Random& random, const Ledger&) { read_secret(scene, random); });
    scene.start("tester", [&] { return prepare_tester(scene); });
}

void check_users(const Mount& mount, std::span<const Boot> boots) {
    for (unsigned number = 0; number < kRottingFiles; ++number) {
        CHECK(digest_of(read_file(mount / rotting_file(number))) ==
              digest_of(rotting_bytes(number)));
    }
    git(mount / "git", {"fsck", "--no-dangling", "--no-reflogs"});
    const std::string commits = git(mount / "git", {"rev-list", "HEAD"});
    uint64_t transfers = 0;
    for (const Boot& boot : boots) {
        for (const Line& line : boot.lines) {
            if (line.event == Event::committed && line.name == "git") {
                CHECK_THAT(commits, Catch::Contains(line.print));
            } else if (line.event == Event::committed) {
                transfers = parse_number<uint64_t>(line.print).value();
            } else if (line.event == Event::snapshot) {
                INFO("in the snapshot " << line.print);
                const Path snapshot = mount / (".quFile.snap-" + line.print);
                const Path copy = scratch_directory();
                fs::copy(snapshot / "bank", copy);
                std::ignore = transfers_in(copy / "bank.db");
                CHECK(digest_of(read_file(snapshot / rotting_file(0))) ==
                      digest_of(rotting_bytes(0)));
            }
        }
    }
    CHECK(transfers_in(mount / "bank/bank.db") >= transfers);
}

}  // namespace qufs::test
