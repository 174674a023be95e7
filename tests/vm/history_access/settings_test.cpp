// SPDX-License-Identifier: GPL-2.0-only
// What is kept, for how long, and where.
#include "io/text.hpp"
#include "site.hpp"

namespace qufs::test {
namespace {

constexpr const char* kTag = "Signature: 8a477f597d28d172789f06886806bc55\n";

struct Kept {
    // Whether a save of the file leaves its earlier bytes in history.
    [[nodiscard]] bool keeps(const Path& name) const {
        const std::string mark = "saved at " + std::to_string(now_ns());
        write_file(mount / name, mark);
        write_file(mount / name, "over");
        const bool kept = std::ranges::count(version_texts(mount / name), mark) == 1;
        CAPTURE(name);
        CHECK(ask_qufs({"explain", mount / name})["history"]["versioned"].boolean() == kept);
        return kept;
    }

    void set(const char* key, const char* value) const {
        ask_qufs({"config", mount.path(), "set", key, value});
    }

    // After a sync.
    [[nodiscard]] Json status() const {
        ask_qufs({"sync", mount.path()});
        return ask_qufs({"status", mount.path()})["history"];
    }

    [[nodiscard]] std::size_t store_bytes() const { return status()["store"]["bytes"].integer(); }

    Lower lower;
    Mount mount{lower};
};

void check_not_mounted(const Lower& lower, const Path& store, const std::string& reason) {
    const Path target = scratch_directory();
    const Outcome outcome =
        run({"mount.qufs", lower.path(), target, "-o", "store=" + store.native()});
    CAPTURE(store, outcome);
    CHECK(outcome.status == 32);
    CHECK_THAT(outcome.err, Contains(reason));
    CHECK(device_of(target) == device_of(target.parent_path()));
}

// Leaves two versions of "f".
void make_history(const Lower& lower, const Path& store) {
    const Mount mount(lower, Placement::elsewhere, "store=" + store.native());
    write_file(mount / "f", "one");
    write_file(mount / "f", "two");
    ask_qufs({"sync", mount.path()});
    CHECK(ask_qufs({"status", mount.path()})["history"]["store"]["path"].string() == store);
    CHECK_FALSE(fs::exists(lower / ".qufs/store"));
}

void check_history(const Lower& lower, const std::string& options) {
    const Mount mount(lower, Placement::elsewhere, options);
    CHECK(version_texts(mount / "f") == Texts{"one", "two"});
}

TEST_CASE_METHOD(Kept, "swap files and tagged caches are left out of history") {
    for (const char* name : {".notes.swp", ".notes.swo", "#notes#", ".~lock.notes#"}) {
        CHECK_FALSE(keeps(name));
    }
    CHECK(keeps("movie.swf"));
    CHECK(keeps("notes~"));
    fs::remove(mount / ".notes.swp");
    CHECK_THAT(call_qufs({"undelete", mount / ".notes.swp"}).err, Contains("did not keep"));

    fs::create_directories(mount / "build/deep");
    write_file(mount / "build/CACHEDIR.TAG", "This is not the signature of a cache.....\n");
    CHECK(keeps("build/deep/mistagged"));
    write_file(mount / "build/CACHEDIR.TAG", kTag);
    CHECK_FALSE(keeps("build/deep/object"));
    fs::remove(mount / "build/CACHEDIR.TAG");
    CHECK(keeps("build/deep/untagged"));

    open_directory_for_all(mount / "shared");
    as_user(guest_user, [&] { write_file(mount / "shared/CACHEDIR.TAG", kTag); });
    CHECK(keeps("shared/work"));
}

TEST_CASE_METHOD(Kept, "removing a cache stores nothing though its tag goes first") {
    fs::create_directory(mount / "target");
    write_file(mount / "target/CACHEDIR.TAG", kTag);
    write_file(mount / "target/program", pattern(4 * kMiB, 1));
    const std::size_t before = store_bytes();
    CHECK(before < 2 * kMiB);
    fs::remove(mount / "target/CACHEDIR.TAG");
    fs::remove(mount / "target/program");
    CHECK(store_bytes() < before + kMiB);
}

TEST_CASE_METHOD(Kept, "a rule leaves files out of history or keeps them in it") {
    fs::create_directories(mount / "app/node_modules/left");
    fs::create_directory(mount / "app/audit");
    write_file(mount / "app/audit/CACHEDIR.TAG", kTag);
    write_file(mount / "app/early.log", "before the rule");
    write_file(mount / "app/early.log", "also before");
    mount.qufs({"rule", "add", "app", "*.log", "history", "keep=no"});
    mount.qufs({"rule", "add", "app", "node_modules", "history", "keep=no"});
    mount.qufs({"rule", "add", "app/audit", "*", "history", "keep=yes"});
    CHECK_THAT(mount.try_qufs({"rule", "add", ".", "*", "history", "keep=never"}).err,
               Contains(R"("never"; valid: yes, no)"));

    CHECK(version_texts(mount / "app/early.log").front() == "before the rule");
    CHECK(keeps("outside.log"));
    fs::rename(mount / "app", mount / "moved");
    static_cast<void>(status());
    mount.remount();
    CHECK(keeps("moved/main.js"));
    CHECK_FALSE(keeps("moved/debug.log"));
    CHECK_FALSE(keeps("moved/node_modules/left/pad.js"));
    CHECK(keeps("moved/audit/access.log"));
    CHECK(read_file(mount / "moved/debug.log") == "over");
    ask_qufs({"rule", "remove", mount / "moved", "*.log"});
    CHECK(keeps("moved/debug.log"));
}

TEST_CASE_METHOD(Kept, "versions older than history-keep-all are thinned") {
    Texts saves;
    std::vector<std::int64_t> times;
    for (unsigned save = 0; save < 30; ++save) {
        write_file(mount / "f", saves.emplace_back("save " + std::to_string(100 + save)));
        times.push_back(now_ns());
    }
    ::sleep(2);
    static_cast<void>(status());
    CHECK(version_texts(mount / "f") == saves);

    set("history-keep-all", "1s");
    static_cast<void>(status());
    fs::create_directory(mount / "change");  // or the module may answer from its cache
    const Texts left = version_texts(mount / "f");
    CAPTURE(left);
    REQUIRE((!left.empty() && left.size() < 8));
    CHECK(std::ranges::includes(saves, left));
    CHECK(left.back() == saves.back());

    // A time whose version is gone says that it is answered from an earlier one.
    const auto gone = std::ranges::find_if(
        saves, [&](const std::string& save) { return std::ranges::count(left, save) == 0; });
    const Outcome outcome = call_qufs(
        {"restore", mount / "f", "--dry-run", "--at", at(times.at(gone - saves.begin()))});
    CHECK_THAT(outcome.out + outcome.err, Contains("has been thinned; the nearest earlier time"));
}

TEST_CASE_METHOD(Kept, "the oldest versions give way to history-budget") {
    constexpr unsigned kSaves = 16;
    set("history-budget", "8M");
    write_file(mount / "f", pattern(kMiB, 0));
    const std::string early = at(now_ns());
    for (unsigned save = 1; save < kSaves; ++save) {
        write_file(mount / "f", pattern(kMiB, save));
    }
    CHECK(store_bytes() <= 8 * kMiB);
    const std::vector<Digest> left = version_digests(mount / "f");
    REQUIRE((left.size() >= 3 && left.size() <= 8));
    for (std::size_t index = 0; index < left.size(); ++index) {
        CHECK(left[index] == digest_of(pattern(kMiB, kSaves - left.size() + index)));
    }
    CHECK_THAT(call_qufs({"cat", mount / "f", "--at", early, "--json"}).err,
               Contains("given up for space"));
    mount.remount();
    CHECK(status()["store"]["budget_bytes"].integer() == 8 * kMiB);
}

TEST_CASE_METHOD(Kept, "the interval and the sizes in the settings take effect at once") {
    set("history-spool-limit", "20M");
    CHECK(status()["spool_limit_bytes"].integer() == 20 * kMiB);

    set("history-large-file", "1M");
    const std::string large = pattern(4 * kMiB, 1);
    write_file(mount / "large", large);
    write_at(open_file(mount / "large", O_WRONLY), 0, "edit");
    CHECK(store_bytes() < 2 * kMiB);
    CHECK(read_digest(version_path(mount / "large", 1)) == digest_of(large));

    set("history-interval", "1s");
    const Fd log = open_file(mount / "log", O_WRONLY | O_CREAT);
    Texts lines;
    for (const char* line : {"first", "later"}) {
        write_at(log, 0, lines.emplace_back(line));
        CHECK(eventually([&] {
            const Json versions = ask_qufs({"log", mount / "log"})["versions"];
            return versions.items().size() == lines.size() &&
                   !versions.items().back()["author"].is_null();
        }));
    }
    CHECK(version_texts(mount / "log") == lines);
}

TEST_CASE_METHOD(Kept, "a mistyped setting or time changes nothing and says what is valid") {
    const std::string before = ask_qufs({"config", mount.path()}).compact();
    for (const auto& [key, value, valid] : {std::tuple("history-budget", "10", "such as 500M"),
                                            std::tuple("history-budget", "-1G", "such as 500M"),
                                            std::tuple("history-keep-all", "7", "s, m, h, d or w"),
                                            std::tuple("history-keep-all", "0d", "from 1s"),
                                            std::tuple("history-interval", "1y", "s, m, h, d or w"),
                                            std::tuple("history-large-file", "auto", "such as 64M"),
                                            std::tuple("history-budgit", "1G", "history-budget")}) {
        const Outcome outcome = call_qufs({"config", mount.path(), "set", "--", key, value});
        CAPTURE(key, value, outcome);
        CHECK(outcome.status == 1);
        CHECK_THAT(outcome.err, Contains(valid));
    }
    as_user(guest_user, [&] {
        CHECK_THAT(call_qufs({"config", mount.path(), "set", "history-budget", "1M"}).err,
                   Contains("CAP_SYS_ADMIN"));
    });
    CHECK(ask_qufs({"config", mount.path()}).compact() == before);

    for (const char* word : {"at-2026-13-01", "at-yesterdy", "at-", "at-3.4.2026", "snap-none"}) {
        CAPTURE(word);
        CHECK(open_error(mount / (std::string(".quFile.") + word), O_RDONLY) == ENOENT);
    }
    for (const char* word : {"at-2020-12-21T09:30", "at-10-minutes-ago", "yesterday"}) {
        CAPTURE(word);
        CHECK(open_error(mount / (std::string(".quFile.") + word), O_RDONLY) == 0);
    }
}

TEST_CASE("a store in a file elsewhere is private and is found again") {
    const Lower lower;
    const Lower disk(LowerType::tmpfs);
    write_file(disk / "store", "", 0644);
    make_history(lower, disk / "store");
    CHECK((status_of(disk / "store").stx_mode & ACCESSPERMS) == 0600);
    check_history(lower, "");
    CHECK(ask_qufs({"check", lower.path()})["clean"].boolean());

    fs::rename(disk / "store", disk / "moved");
    check_not_mounted(lower, disk / "mistyped", "does not exist");
    CHECK(list_names(disk.path()) == Texts{"moved"});
    check_history(lower, "store=" + (disk / "moved").native());
    check_history(lower, "");

    checked(::chown((disk / "moved").c_str(), guest_user.uid, 0), "chown");
    const Outcome outcome = run({"mount.qufs", lower.path(), scratch_directory()});
    CHECK(outcome.status == 32);
    CHECK_THAT(outcome.err, Contains("must belong to root"));
}

TEST_CASE("a store that is unsafe or holds something else is refused untouched") {
    const Lower lower(LowerType::tmpfs);
    const Path files = scratch_directory();
    write_file(files / "precious", "not a store");
    check_not_mounted(lower, files / "precious", "not a qufs store");
    CHECK(read_file(files / "precious") == "not a store");
    CHECK((status_of(files / "precious").stx_mode & ACCESSPERMS) == 0644);

    write_file(files / "theirs", "", 0600);
    checked(::chown((files / "theirs").c_str(), guest_user.uid, 0), "chown");
    check_not_mounted(lower, files / "theirs", "must belong to root");
    check_not_mounted(lower, lower / "store", "must lie outside");
    check_not_mounted(lower, "/dev/sdz9", "there is no device");
    CHECK_FALSE(fs::exists("/dev/sdz9"));

    Lower other(LowerType::ext4, {.size_mib = 16});
    check_not_mounted(lower, other.device(), "in use");
    other.unmount();
    const Digest before = digest_of(read_file(other.device()));
    check_not_mounted(lower, other.device(), "not a qufs store");
    CHECK(digest_of(read_file(other.device())) == before);
    other.mount();
}

TEST_CASE("a store can be a block device") {
    const Lower lower;
    const Path image = scratch_directory() / "image";
    write_file(image, "");
    fs::resize_file(image, 64 * kMiB);
    const Path device = trim(must_run({"losetup", "--find", "--show", image}));
    const Fd held = open_file(device, O_RDONLY);
    must_run({"losetup", "--detach", device});  // takes effect at the last close

    make_history(lower, device);
    check_history(lower, "");
    CHECK(ask_qufs({"check", lower.path()})["clean"].boolean());
}

TEST_CASE("a mount that cannot keep history warns and serves the live files") {
    const Lower lower;
    {
        const Mount mount(lower);
        write_file(mount / "f", "one");
        write_file(mount / "f", "two");
        ask_qufs({"sync", mount.path()});
    }
    fs::remove(lower / ".qufs/catalog.db");
    const Path target = scratch_directory();
    const Outcome outcome = run({"mount.qufs", lower.path(), target});
    CHECK(outcome.status == 0);
    CHECK_THAT(outcome.err, Contains("warning: history") && Contains("check --repair"));
    CHECK(read_file(target / "f") == "two");
    CHECK(ask_qufs({"status", target})["history"]["state"].string() == "failed");
    must_run({"umount", target});
    CHECK(ask_qufs({"check", lower.path(), "--repair"})["rebuilt"].boolean());
    check_history(lower, "");
}

}  // namespace
}  // namespace qufs::test
