// SPDX-License-Identifier: GPL-2.0-only
// The daemon with the real policies, and a stand-in for the module.
#include "service/service.hpp"

#include <algorithm>
#include <random>
#include <semaphore>
#include <set>

#include "simulation/fake_module.hpp"
#include "support.hpp"
#include "testing.hpp"

namespace qufs::test {
namespace {

constexpr uint32_t kTrusted = 0;
constexpr uint32_t kGuest = 3'999'999'999;

struct Daemon {
    Daemon() {
        std::filesystem::permissions(lower.path(), std::filesystem::perms(0755));
        lower.write("a/app.env", "KEY=hunter2\n");
        restart();
    }

    void restart(const std::string& library = build_dir() / "lib/qufs") {
        service.reset();
        service.emplace(service::Options{lower.open("."), "", {}, library, "", true}, module,
                        log.logger);
    }

    [[nodiscard]] service::Request request(qufs_request_type type, uint32_t uid,
                                           const std::string& path) const {
        service::Request result;
        result.type = type;
        result.uid = result.gid = uid;
        result.path = path;
        result.directory = lower.open("." + path);
        return result;
    }

    int send(const service::Request& request) {
        module.answers.clear();
        module.error = -1;
        service->handle(request);
        return module.error;
    }

    int resolve(uint32_t uid, const std::string& name, uint32_t rule = 1, uint32_t flags = 0) {
        service::Request question = request(QUFS_REQUEST_RESOLVE, uid, "/a");
        question.name = name;
        question.rule = rule;
        question.flags = flags;
        question.source = lower.open("a/" + name);
        return send(question);
    }

    // Returns the result, or throws the error. Only the trusted user is an administrator.
    Json call(const std::string& command, const Json& arguments, uint32_t uid = kTrusted,
              const std::string& path = "/a", const std::string& view = "") {
        service::Request message = request(QUFS_REQUEST_COMMAND, uid, path);
        message.flags = uid == kTrusted ? QUFS_REQUEST_ADMIN : 0;
        message.view = view;
        message.command =
            Json::object({{"protocol", 1}, {"command", command}, {"arguments", arguments}})
                .compact();
        send(message);
        const Json reply = Json::parse(module.output);
        if (reply.has("error")) {
            throw Error(static_cast<int>(reply["error"]["errno"].integer()),
                        reply["error"]["message"].string());
        }
        return reply["result"];
    }

    Json add_rule(const policy::Binding& binding = {"redact", {{"trust-user", "0"}}},
                  uint32_t uid = kTrusted) {
        return call("rule add",
                    Json::object({{"glob", "*.env"}, {"binding", rules::to_json(binding)}}), uid);
    }

    Scratch lower;
    RecordedLog log;
    FakeModule module;
    std::optional<service::Service> service;
};

Json setting(const char* key, const Json& value) {
    return Json::object({{"key", key}, {"value", value}});
}

Json about(const std::string& name) {
    return Json::object({{"name", name}});
}

// The requests that it takes to stat every name in a directory, in this order.
size_t requests_to_scan(const Scratch& directory, const Strings& order, uint32_t flags = 0) {
    service::Prefetcher prefetcher;
    std::set<std::string> answered;
    size_t requests = 0;
    for (const std::string& name : order) {
        if (!answered.insert(name).second) {
            continue;
        }
        ++requests;
        service::Request request;
        request.directory = directory.open(".");
        request.name = name;
        request.flags = flags;
        size_t batch = 1;
        prefetcher.continue_scan(request, [&](const DirectoryEntry& entry) {
            REQUIRE(answered.insert(entry.name).second);
            REQUIRE(++batch <= QUFS_ANSWERS_MAX);
            return service::Prefetcher::Outcome::answered;
        });
    }
    return requests;
}

}  // namespace

TEST_CASE("a rule that guards nothing stays open if no worker can start with the daemon") {
    Daemon daemon;
    daemon.add_rule();
    daemon.add_rule({"availability", {}});
    const Scratch library;
    std::filesystem::create_directory_symlink(build_dir() / "lib/qufs/policies",
                                              library.path() / "policies");
    std::filesystem::create_symlink("/bin/false", library.path() / "qufs-worker");
    daemon.restart(library.path());
    CHECK_THAT(daemon.log.text, Catch::Contains("may fail while this lasts"));
    const Json rules = daemon.call("rule list", Json::object({}))["rules"];
    REQUIRE(rules.items().size() == 2);
    for (const Json& rule : rules.items()) {
        CHECK(rule.has("open") == (rule["policy"].string() != "redact"));
    }
}

TEST_CASE("the heart beats for slow work, but not for ever") {
    using namespace std::chrono_literals;
    std::counting_semaphore<> beats(0);
    const auto beat = [&] { beats.release(); };
    SECTION("slow") {
        service::Heartbeat heartbeat(beat, 1ms, 1h);
        CHECK_FALSE(beats.try_acquire_for(20ms));
        const service::Heartbeat::Work work(heartbeat);
        CHECK(beats.try_acquire_for(60s));
        CHECK(beats.try_acquire_for(60s));
    }
    SECTION("hung") {
        service::Heartbeat heartbeat(beat, 1ms, 1ms);
        const service::Heartbeat::Work work(heartbeat);
        CHECK_FALSE(beats.try_acquire_for(20ms));
    }
}

TEST_CASE("a scan of 1000 sources takes 8 requests in any order") {
    const Scratch directory;
    for (int index = 0; index < 1000; ++index) {
        directory.write(std::to_string(index), "");
    }
    Strings order = directory.list();
    CHECK(requests_to_scan(directory, order) == 8);
    std::shuffle(order.begin(), order.end(), std::mt19937(Catch::rngSeed()));
    CHECK(requests_to_scan(directory, order) == 8);
    CHECK(requests_to_scan(directory, order, QUFS_REQUEST_LISTING) == 4);
}

TEST_CASE("each caller is answered with their own bytes, and prefetched for when scanning") {
    Daemon daemon;
    daemon.lower.write("a/b.env", "B=2\n");
    daemon.lower.write("a/c.env", "C=3\n");
    daemon.lower.write("a/plain.txt", "");
    daemon.add_rule();
    REQUIRE(daemon.module.table.rules.size() == 1);

    for (int round = 0; round < 3; ++round) {
        REQUIRE(daemon.resolve(kGuest, "app.env") == 0);
        REQUIRE(daemon.module.answers.size() == 1);
    }
    CHECK_THAT(daemon.module.answers[0].bytes, Contains("KEY=") && !Contains("hunter2"));
    CHECK(daemon.module.answers[0].lifetime_ms == QUFS_LIFETIME_FOREVER);
    REQUIRE(daemon.resolve(kTrusted, "app.env") == 0);
    CHECK(daemon.module.answers.at(0).bytes == "KEY=hunter2\n");

    REQUIRE(daemon.resolve(kTrusted, "b.env") == 0);
    REQUIRE(daemon.module.answers.size() == 2);
    CHECK(daemon.module.answers[1].name == "c.env");
    CHECK(daemon.module.answers[1].rule == 1);
    CHECK(daemon.module.answers[1].bytes == "C=3\n");

    CHECK(daemon.resolve(kTrusted, "app.env", 2) == ESTALE);
}

TEST_CASE("a context change invalidates, changes the answer, and outlives the daemon") {
    Daemon daemon;
    daemon.add_rule({"redact", {{"trust-location", "office"}}});
    daemon.resolve(kGuest, "app.env");
    CHECK_THAT(daemon.module.answers.at(0).bytes, !Contains("hunter2"));
    CHECK(daemon.module.answers[0].lifetime_ms <= context::Monitor::kWatchedLifetimeMs);

    daemon.call("context change", setting("location", "office"));
    CHECK((daemon.module.invalidated & QUFS_FIELD_LOCATION) != 0);
    daemon.restart();
    daemon.resolve(kGuest, "app.env");
    CHECK(daemon.module.answers.at(0).bytes == "KEY=hunter2\n");
    CHECK_FALSE(
        daemon.call("context change", setting("location", {}))["context"]["location"]["overridden"]
            .boolean());
}

TEST_CASE("a rule whose policy has gone stays in force and fails closed") {
    Daemon daemon;
    daemon.add_rule();
    const Scratch empty_library;
    daemon.restart(empty_library.path());
    CHECK(daemon.module.table.rules.size() == 1);
    daemon.log.text.clear();
    CHECK(daemon.resolve(kTrusted, "app.env") == EIO);
    CHECK(std::ranges::count(daemon.log.text, '\n') == 1);
    CHECK_THAT(daemon.log.text, Contains("\"redact\""));
    CHECK_THAT(daemon.call("status", Json::object())["problems"].items().at(0)["message"].string(),
               Contains("\"redact\" of rule 1 is not installed"));
}

TEST_CASE("edits and moves are put to the rule's policy") {
    Daemon daemon;
    daemon.add_rule();
    const auto edit = [&](uint32_t uid) {
        service::Request request = daemon.request(QUFS_REQUEST_EDIT, uid, "/a");
        request.edit = QUFS_EDIT_CREATE;
        request.rule = 1;
        request.name = request.shown_name = "new.env";
        return daemon.send(request);
    };
    CHECK(edit(kGuest) == EROFS);
    CHECK(edit(kTrusted) == 0);

    const auto move = [&](qufs_request_type type, uint32_t uid) {
        service::Request request = daemon.request(type, uid, "/a");
        request.new_path = "/b";
        return daemon.send(request);
    };
    CHECK(move(QUFS_REQUEST_MOVE, kGuest) == EROFS);
    daemon.module.waiting = false;
    move(QUFS_REQUEST_MOVE, kTrusted);
    CHECK(daemon.module.table.rules.size() == 1);
    daemon.module.waiting = true;
    CHECK(move(QUFS_REQUEST_MOVE, kTrusted) == 0);
    CHECK(daemon.module.table.rules.size() == 2);
    CHECK(move(QUFS_REQUEST_MOVED, kTrusted) == 0);
    CHECK(daemon.call("rule list", Json::object())["rules"].items().at(0)["directory"].string() ==
          "/b");
}

TEST_CASE("a new mount settles, for good, a rename that a crash cut short") {
    Daemon daemon;
    daemon.add_rule();
    service::Request request = daemon.request(QUFS_REQUEST_MOVE, kTrusted, "/a");
    request.new_path = "/b";
    REQUIRE(daemon.send(request) == 0);
    CHECK_THAT(daemon.call("status", Json::object()).compact(), Contains("each of /a, /b"));
    std::filesystem::rename(daemon.lower.path() / "a", daemon.lower.path() / "b");
    daemon.restart();
    daemon.lower.write("a/other.env", "");
    daemon.restart();
    CHECK(daemon.module.table.rules.size() == 1);
    CHECK(daemon.call("rule list", Json::object())["rules"].items().at(0)["directory"].string() ==
          "/b");
}

TEST_CASE("a mistyped rule or setting changes nothing") {
    Daemon daemon;
    CHECK_THROWS_WITH(daemon.add_rule({"redcat", {}}), Contains("redcat") && Contains("redact"));
    CHECK_THROWS_WITH(daemon.add_rule({"redact", {{"trust-usr", "root"}}}),
                      Contains("trust-usr") && Contains("trust-user"));
    CHECK_THROWS_WITH(daemon.call("config change", setting("cache-size", "big")),
                      Contains("\"big\""));
    CHECK_THROWS_WITH(daemon.call("config change", setting("size", {})), Contains("cache-size"));
    CHECK_THROWS_WITH(daemon.call("context change", setting("powr", {})), Contains("power"));
    CHECK(daemon.lower.list(".qufs") == Strings{"cache"});
    CHECK(daemon.module.table.rules.empty());

    daemon.call("config change", setting("cache-size", "3M"));
    CHECK(daemon.call("status", Json::object())["cache"]["limit_bytes"].integer() == 3 << 20);
}

TEST_CASE("lengths of time in settings are read as people type them") {
    using namespace std::chrono_literals;
    const auto read = [](const char* text) {
        return service::parse_config({{"history-keep-all", text}}).history.engine.keep_all;
    };
    for (const char* text : {"36h", "1.5d", "1d12h", " 36 Hours ", "1 day, 12 hrs", "2160min"}) {
        CAPTURE(text);
        CHECK(read(text) == 36h);
    }
    CHECK(read("forever") >= std::chrono::years(99));
    for (const char* text : {"", "36", "0s", "-1d", "1M", "1 month", "yesterday", "2d 9:00",
                             "1797845400", "2026-12-21", "99999999999w", "1 fortnight"}) {
        CAPTURE(text);
        CHECK_THROWS_WITH(read(text), Contains("s, m, h, d or w"));
    }
}

TEST_CASE("sizes in settings are read as people type them") {
    const auto read = [](const char* text) {
        return service::parse_config({{"history-budget", text}}).history.engine.budget_bytes;
    };
    for (const char* text : {"1.5G", "1.5g", "1.5 GB", "1.5gb", "1.5GiB", "1.5gib", " 1536M "}) {
        CAPTURE(text);
        CHECK(read(text) == 1536 << 20);
    }
    for (const char* text : {"", "20", "1,5G", "1,536M", "10%", "-1G", "G", "inf"}) {
        CAPTURE(text);
        CHECK_THROWS_WITH(read(text), Contains("such as 500M"));
    }
}

TEST_CASE("a rule is removed by its glob or its id, or only in a dry run") {
    Daemon daemon;
    daemon.add_rule();
    const auto remove = [&](const char* key, const char* value, bool dry_run) {
        return daemon.call("rule remove", Json::object({{key, value}, {"dry_run", dry_run}}));
    };
    CHECK_THROWS_WITH(remove("glob", "*.evn", false), Contains("\"*.evn\"; valid: *.env"));
    CHECK_THROWS_WITH(remove("id", "7", false), Contains("\"7\"; valid: 1"));
    CHECK(remove("glob", "*.env", true)["removed"].items().size() == 1);
    CHECK(daemon.module.table.rules.size() == 1);
    remove("id", "1", false);
    daemon.restart();
    CHECK(daemon.module.table.rules.empty());
}

TEST_CASE("an ordinary user can change nothing, and learn no settings") {
    Daemon daemon;
    daemon.add_rule({"redact", {{"pattern", "hunter2"}}});
    for (const char* command : {"rule add", "rule remove", "context change", "config change"}) {
        CHECK(ERROR_OF(daemon.call(command, Json::object(), kGuest)).code() == EPERM);
        CHECK(ERROR_OF(daemon.call(command, Json::object(), kTrusted, "/a", "redacted")).code() ==
              EPERM);
    }
    CHECK_THAT(daemon.call("rule list", Json::object()).compact(), Contains("hunter2"));
    CHECK_THAT(daemon.call("rule list", Json::object(), kGuest).compact(),
               Contains("*.env") && !Contains("hunter2"));
    CHECK(daemon.call("rule list", Json::object(), kGuest, "/")["rules"].items().empty());
    CHECK(ERROR_OF(
              daemon.call("explain", Json::object({{"name", "app.env"}, {"user", "root"}}), kGuest))
              .code() == EPERM);
}

TEST_CASE("explain respects the directory's permissions") {
    if (::geteuid() != 0) {
        QUFS_SKIP("acting as another user needs root");
    }
    Daemon daemon;
    daemon.add_rule({"redact", {{"pattern", "hunter2"}}});
    CHECK_THAT(daemon.call("explain", about("app.env"), kGuest).compact(),
               Contains("generated") && !Contains("hunter2"));
    std::filesystem::permissions(daemon.lower.path() / "a", std::filesystem::perms::owner_all);
    CHECK(ERROR_OF(daemon.call("explain", about("app.env"), kGuest)).code() == EACCES);
    CHECK(ERROR_OF(daemon.call("explain", about("absent"), kGuest)).code() == EACCES);
    CHECK(daemon.call("explain", about("app.env"))["kind"].string() == "implicit");
}

TEST_CASE("explain says what a caller gets") {
    Daemon daemon;
    daemon.add_rule();
    daemon.lower.write("a/caf\xe9.txt", "");
    daemon.lower.write("a/song.quFile/song.flac", "");
    const auto content = [](const Json& result) {
        return result["shown"].items().at(0)["content"].string();
    };
    const Json own = daemon.call("explain", about("app.env"));
    CHECK(content(own) == "stored");
    CHECK(own["rule"]["id"].integer() == 1);
    CHECK(own["context_read"].compact() == R"(["user"])");
    CHECK(content(daemon.call("explain", Json::object({{"name", "app.env"}, {"user", "65534"}}))) ==
          "generated");
    CHECK(content(daemon.call("explain", about("app.env.quFile.redacted"))) == "generated");
    CHECK(content(daemon.call("explain", about("app.env"), kTrusted, "/a", "redacted")) ==
          "generated");
    CHECK(daemon.call("explain", about("song"))["kind"].string() == "explicit");
    CHECK(daemon.call("explain", about("caf\xe9.txt"))["path"].string() == "/a/caf\xe9.txt");
    for (const char* name : {"absent", "..", "../a", ".qufs", ".qufs.quFile", ""}) {
        CHECK(ERROR_OF(daemon.call("explain", about(name), kTrusted, "/")).code() == ENOENT);
    }
}

TEST_CASE("a malformed command gets an error") {
    Daemon daemon;
    for (const char* text : {"", "\xff", "[]", R"({"protocol":2})",
                             R"({"protocol":1,"command":"halt","arguments":{}})",
                             R"({"protocol":1,"command":"explain","arguments":{"name":3}})"}) {
        service::Request request = daemon.request(QUFS_REQUEST_COMMAND, kGuest, "/");
        request.command = text;
        CHECK(daemon.send(request) == 0);
        CHECK(Json::parse(daemon.module.output).has("error"));
    }
}

}  // namespace qufs::test
