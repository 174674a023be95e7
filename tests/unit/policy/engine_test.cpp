// SPDX-License-Identifier: GPL-2.0-only
// Sources, views, witnesses, edits, and the context that an answer depends on.
#include "fixture.hpp"
#include "io/file.hpp"
#include "policy/protocol.hpp"

namespace qufs::policy::test {

namespace fs = std::filesystem;

TEST_CASE("policies and their views are listed without running them") {
    Fixture f;
    f.write("../lib/policies/junk.so", std::string(100, 'x'));
    Words names;
    for (const InstalledPolicy& policy : f.engine->installed()) {
        names.push_back(policy.name);
    }
    CHECK(names == Words{"availability", "cases", "elder", "faulty", "fidelity", "platform",
                         "power", "probe", "ranged", "redact", "select"});
    CHECK(f.engine->view_words() == Words{"all", "cases", "high", "low", "lowest", "medium",
                                          "nothing", "probed", "redacted"});
    CHECK(f.engine->statistics().workers_started == 0);
    CHECK_THAT(error_of(EINVAL, [&] { (void)f.engine->check(binding_of("junk")); }),
               Contains("not a shared object"));
}

TEST_CASE("a policy is named, never given by path") {
    Fixture f;
    const std::string name = GENERATE("redcat", "../policies/redact", "redact.so", "");
    CHECK(error_of(EINVAL, [&] { (void)f.engine->check(binding_of(name)); }) ==
          "unknown policy \"" + name +
              "\"; installed policies: availability, cases, elder, faulty, fidelity, platform, "
              "power, probe, ranged, redact, select");
}

TEST_CASE("a policy that anyone can write is not run") {
    Fixture f;
    fs::copy_file(f.policies / "elder.so", f.policies / "open.so");
    fs::permissions(f.policies / "open.so", fs::perms::all);
    CHECK_THAT(error_of(EINVAL, [&] { (void)f.engine->check(binding_of("open")); }),
               Contains("others cannot write"));
}

TEST_CASE("hooks past the size of a policy's table are not called") {
    Fixture f;
    f.rule = binding_of("elder");
    f.write("a", "a");
    const Answer answer = f.resolve("a");
    CHECK(listing_of(answer) == Listing{{"a", kWithheld}});
    CHECK(answer.shown[0].reason == "it withholds everything");
    CHECK_THAT(error_of(EINVAL, [&] { (void)f.engine->check(binding_of("elder", {"a=b"})); }),
               Contains("\"a\"; it takes none"));
}

TEST_CASE("each accessor gives its value and marks only its field") {
    Fixture f;
    f.machine = {"box", "Linux", "6.1", "#1", "x86_64", "Vendor", "Model", 2400, 0.25,
                 0.5,   "ac",    "lab", 1.5,  -2.5,     1e6,      30,      4096};
    f.write("a", "a");
    const std::vector<std::tuple<std::string, std::string, std::uint32_t>> rows{
        {"user", "guest", QUFS_FIELD_USER},
        {"uid", "1002", QUFS_FIELD_USER},
        {"program", "/usr/bin/less", QUFS_FIELD_PROGRAM},
        {"cgroup", "/system.slice/b", QUFS_FIELD_CGROUP},
        {"host", "box", QUFS_FIELD_HOST},
        {"os", "Linux", QUFS_FIELD_OS},
        {"os-release", "6.1", QUFS_FIELD_OS},
        {"os-version", "#1", QUFS_FIELD_OS},
        {"machine", "x86_64", QUFS_FIELD_MACHINE},
        {"cpu-vendor", "Vendor", QUFS_FIELD_CPU},
        {"cpu", "Model", QUFS_FIELD_CPU},
        {"cpu-mhz", "2400", QUFS_FIELD_CPU},
        {"cpu-load", "0.25", QUFS_FIELD_CPU_LOAD},
        {"memory-load", "0.5", QUFS_FIELD_MEMORY_LOAD},
        {"power", "ac", QUFS_FIELD_POWER},
        {"location", "lab", QUFS_FIELD_LOCATION},
        {"latitude", "1.5", QUFS_FIELD_LOCATION},
        {"longitude", "-2.5", QUFS_FIELD_LOCATION},
        {"bandwidth", "1000000", QUFS_FIELD_BANDWIDTH},
        {"latency", "30", QUFS_FIELD_LATENCY},
        {"free-space", "4096", QUFS_FIELD_FREE_SPACE},
        {"view", "", 0},
    };
    for (const auto& [field, value, bit] : rows) {
        CAPTURE(field);
        f.rule = binding_of("probe", {"field=" + field, "lifetime-ms=250"});
        const Answer answer = f.resolve("a");
        CHECK(listing_of(answer).at("a") == value + "\n");
        CHECK(answer.fields == bit);
        CHECK(answer.lifetime_ms == 250);
    }
}

TEST_CASE("a policy is shown only the views that it knows, and nobody in the redacted view") {
    Fixture f;
    f.write("a", "a");
    f.rule = binding_of("probe", {"field=view"});
    CHECK(f.see("a", kGuest, "probed").at("a") == "probed\n");
    CHECK(f.see("a", kGuest, "raw").at("a") == "raw\n");
    CHECK(f.see("a", kGuest, "cases").at("a") == "\n");
    f.rule = binding_of("probe", {"field=uid"});
    const Answer answer = f.resolve("a", kRoot, "redacted");
    CHECK(listing_of(answer).at("a") == "unknown\n");
    CHECK(answer.fields == 0);

    f.rule = binding_of("cases");
    CHECK(f.see("a", kGuest, "nothing").empty());
}

TEST_CASE("a caller in 65,536 groups is served") {
    Fixture f;
    Caller caller = kGuest;
    for (std::uint32_t gid = 10000; caller.groups.size() < QUFS_GROUPS_MAX; ++gid) {
        caller.groups.push_back({gid, "group" + std::to_string(gid)});
    }
    f.rule =
        binding_of("select", {"case=group=" + caller.groups.back().name + " name={stem}.last"});
    f.write("a", "a");
    CHECK(f.see("a", caller) == Listing{{"a.last", "a"}});
}

TEST_CASE("an answer that looked at a file depends on it") {
    Fixture f;
    f.write("a", "abcdef");
    f.rule = binding_of("probe", {"field=head"});
    const Answer implicit = f.resolve("a");
    CHECK(listing_of(implicit).at("a") == "abcd\n");
    CHECK(implicit.source.flags == QUFS_WITNESS_WATCH);

    f.wrap("x.quFile", binding_of("probe", {"field=size"}), {{"1", "one"}, {"2", "seven"}});
    const Answer unwatched = f.resolve("x.quFile");
    CHECK(listing_of(unwatched).at("x") == "5\n");
    CHECK(unwatched.lifetime_ms <= 1000);
}

TEST_CASE("only a verdict that read the range is left to be asked each time") {
    Fixture f;
    f.write("a", "0123456789");
    f.rule = binding_of("ranged", {"start=2", "end=6", "refuse=remove,create"});
    const qufs_shown wire = f.resolve("a").shown.at(0).wire;
    const std::uint32_t ranged = 1U << QUFS_EDIT_WRITE | 1U << QUFS_EDIT_TRUNCATE |
                                 1U << QUFS_EDIT_ALLOCATE | 1U << QUFS_EDIT_MAP;
    CHECK(wire.edits_refused == (1U << QUFS_EDIT_REMOVE | 1U << QUFS_EDIT_CREATE));
    CHECK(wire.edits_allowed == (kAllEdits & ~ranged & ~wire.edits_refused));

    CHECK(f.judge("a", {QUFS_EDIT_WRITE, "a", 2, 4}).allowed);
    CHECK_FALSE(f.judge("a", {QUFS_EDIT_WRITE, "a", 1, 2}).allowed);
    const Verdict verdict = f.judge("a", {QUFS_EDIT_WRITE, "a", 2, 5});
    CHECK_FALSE(verdict.allowed);
    CHECK(verdict.reason == "only bytes 2 to 6 may change");
    CHECK_FALSE(f.judge("new", {QUFS_EDIT_CREATE, "new"}).allowed);
}

TEST_CASE("generated bytes cannot be edited, whatever the policy says") {
    Fixture f;
    f.write("a", "a");
    f.rule = binding_of("probe");
    const qufs_shown wire = f.resolve("a").shown.at(0).wire;
    CHECK(wire.edits_allowed == (1U << QUFS_EDIT_ATTRIBUTES | 1U << QUFS_EDIT_CREATE |
                                 1U << QUFS_EDIT_REMOVE | 1U << QUFS_EDIT_RENAME));
    CHECK_FALSE(f.judge("a", {QUFS_EDIT_REPLACE, "a"}).allowed);
    CHECK(f.judge("a", {QUFS_EDIT_REMOVE, "a"}).allowed);
}

TEST_CASE("a directory cannot leave a policy that may be concealing its files") {
    Fixture f;
    const Edit leave{QUFS_EDIT_RENAME, "*"};
    for (const Binding& rule :
         {binding_of("probe"), binding_of("select", {"case=file=secret* withhold"})}) {
        f.rule = rule;
        CHECK_THAT(error_of(EROFS, [&] { f.judge("*", leave); }), Contains("only root"));
        CHECK(f.judge("*", leave, kRoot).allowed);
    }
    CHECK(f.log().empty());
    f.rule = binding_of("ranged");
    CHECK(f.judge("*", leave).allowed);
    f.rule = binding_of("redact", {"trust-user=trusted"});
    CHECK(f.judge("*", leave, kTrusted).allowed);
    CHECK_FALSE(f.judge("*", leave).allowed);
}

TEST_CASE("a container without a policy shows its first regular file") {
    Fixture f;
    fs::create_directories(f.lower / "x.txt.quFile/0-directory");
    fs::create_symlink("b", f.lower / "x.txt.quFile/0-link");
    CHECK(f.see("x.txt.quFile").empty());
    f.write("x.txt.quFile/b", "second");
    f.write("x.txt.quFile/a", "first");
    const Answer answer = f.resolve("x.txt.quFile");
    CHECK(listing_of(answer) == Listing{{"x.txt", "first"}});
    CHECK(answer.shown[0].wire.edits_allowed == kAllEdits);
    CHECK(answer.policy_file.fd == -1);
    CHECK(f.see("x.txt.quFile/b") == Listing{{"b", "second"}});
    CHECK(f.judge("x.txt.quFile/new", {QUFS_EDIT_CREATE, "new"}).allowed);
    CHECK(f.engine->statistics().workers_started == 0);
}

TEST_CASE("an answer rests on its container and policy file") {
    Fixture f;
    f.wrap("x.quFile", binding_of("select"), {{"a", "a"}});
    const auto watches = [&](const qufs_witness& witness, const std::string& path) {
        const struct stat status = stat_of(open_at(AT_FDCWD, f.lower / path, O_PATH).get());
        return stat_of(witness.fd).st_ino == status.st_ino && witness.flags == QUFS_WITNESS_WATCH &&
               witness.ctime_seconds == status.st_ctim.tv_sec &&
               witness.ctime_nanoseconds == status.st_ctim.tv_nsec;
    };
    std::vector<qufs_shown> storage;
    const Answer whole = f.resolve("x.quFile");
    const qufs_answer wire = whole.to_wire(7, storage);
    CHECK(wire.rule == 7);
    CHECK(wire.name == std::string("x.quFile"));
    REQUIRE(wire.shown_count == 1);
    CHECK(reinterpret_cast<const qufs_shown*>(wire.shown)->name == std::string("x"));
    CHECK(watches(wire.source, "x.quFile"));
    CHECK(watches(wire.policy_file, "x.quFile/.policy"));
    CHECK(wire.container.fd == -1);

    const Answer part = f.resolve("x.quFile/a", kGuest, "raw");
    CHECK(part.source.flags == 0);
    CHECK(watches(part.container, "x.quFile"));
    CHECK(watches(part.policy_file, "x.quFile/.policy"));
}

TEST_CASE("a wrong policy file fails closed, and only its owner and root can mend it") {
    const auto [text, cause] = GENERATE(table<std::string, std::string>({
        {"", "names no policy"},
        {"policy = select", "line 1"},
        {"policy = 'selcet'", "unknown policy \"selcet\""},
        {"policy = 'select'\nsettings.cse = 'hide'", "unknown setting \"cse\""},
        {std::string(70000, '#'), "larger than 65536 bytes"},
    }));
    Fixture f;
    f.write("x.quFile/a", "secret");
    f.write("x.quFile/.policy", text);
    Caller owner = kTrusted;
    owner.uid = ::geteuid() == 0 ? kTrusted.uid : ::geteuid();
    REQUIRE(::chown((f.lower / "x.quFile/.policy").c_str(), owner.uid, -1) == 0);
    Caller other = kGuest;
    other.uid = owner.uid + 1;

    CHECK_THAT(error_of(EIO, [&] { f.resolve("x.quFile"); }),
               Contains("\"/x.quFile\": ") && Contains(cause));
    error_of(EIO, [&] { f.resolve("x.quFile/a", other, "raw"); });
    const auto edits = [&](const Caller& caller) {
        return f.resolve("x.quFile/.policy", caller, "raw").shown.at(0).wire.edits_allowed;
    };
    CHECK(edits(owner) == kAllEdits);
    CHECK(edits(kRoot) == kAllEdits);
    CHECK(edits(other) == 0);
    CHECK(f.judge("x.quFile/.policy", {QUFS_EDIT_WRITE, ".policy", 0, 1}, owner).allowed);
    CHECK_FALSE(f.judge("x.quFile/.policy", {QUFS_EDIT_WRITE, ".policy", 0, 1}, other).allowed);
}

TEST_CASE("a policy file that is a link is not followed") {
    Fixture f;
    f.write("elsewhere", "policy = 'select'");
    f.write("x.quFile/a", "a");
    fs::create_symlink("../elsewhere", f.lower / "x.quFile/.policy");
    CHECK_THAT(error_of(EIO, [&] { f.resolve("x.quFile"); }), Contains("not a regular file"));
}

TEST_CASE("the cache hooks speak of stored and generated contents") {
    Fixture f;
    f.wrap("x.quFile", binding_of("cases"), {{"a", "a"}, {"b", "b"}});
    f.go_remote(1e9);
    CHECK(f.stock("x.quFile", 0).files == 1);
    f.machine.power = "ac";
    CHECK(f.stock("x.quFile", 0).files == 1);
    std::map<std::string, std::uint32_t> evictions;
    for (const CachedFile& file : f.engine->cached("/")) {
        CHECK(file.path == "/x.quFile/a");
        evictions[file.content] = file.eviction;
    }
    CHECK(evictions ==
          decltype(evictions){{"", QUFS_EVICT_LAST}, {"cases .upper", QUFS_EVICT_FIRST}});
}

TEST_CASE("a policy file reads back as it was written") {
    const Binding binding = binding_of("select", {"a b=", "case=z 'q' \"d\" \\ \n\t\x7f \xc3\xa9 ]",
                                                  "case=a=b", "x.y=\"\"\"\r\n"});
    CHECK(parse_policy_file(format_policy_file(binding)) == binding);
    CHECK(format_policy_file(binding_of("redact", {"trust-user=root"})) ==
          "version = 1\npolicy = \"redact\"\n\n[settings]\ntrust-user = \"root\"\n");
    CHECK_THAT(error_of(EINVAL, [] { (void)format_policy_file(binding_of("p", {"k=\xe9"})); }),
               Contains("not UTF-8"));
}

TEST_CASE("a policy file is read as editors save it") {
    CHECK(parse_policy_file("\xef\xbb\xbf# note\r\npolicy='p'\r\n\r\n[settings]\r\n"
                            "a = [1001, 'x']\r\nb = true") ==
          binding_of("p", {"a=1001", "a=x", "b=true"}));
}

TEST_CASE("a mistake in a policy file is located and quoted") {
    std::string deep = "a";
    for (int level = 0; level < 20000; ++level) {
        deep += ".a";
    }
    const std::vector<std::pair<std::string, std::string>> rows{
        {"policy = 'p'\ntrust-user = 'x'", "line 2: unknown key \"trust-user\"; valid keys"},
        {"version = 2\npolicy = 'p'\nnew = 1", "only \"version = 1\""},
        {"policy = 'p'\nsettings = 1", "must be a table"},
        {"policy = 'p'\n[settings]\na = 1.5", "line 3: the value of \"a\""},
        {"policy = 'p'\n[settings]\na = \"\\u0000\"", "NUL"},
        {"[settings]\npolicy = 'p'", "before [settings]"},
        {std::string("\xff\xfe"
                     "p\0",
                     4),
         "UTF-16"},
        {"policy = 'p'\n# caf\xe9", "line 2 is not UTF-8"},
        {"a = " + std::string(5000, '['), "line 1"},
        {deep + " = 1", "dots"},
        {deep.substr(0, 3999) + " = 1", "unknown key \"a\""},
    };
    for (const auto& row : rows) {
        CHECK_THAT(error_of(EINVAL, [&] { (void)parse_policy_file(row.first); }),
                   Contains(row.second));
    }
    CHECK_THAT(error_of(EINVAL, [] { (void)parse_setting("root"); }), Contains("\"root\""));
}

}  // namespace qufs::policy::test
