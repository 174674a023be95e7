// SPDX-License-Identifier: GPL-2.0-only
#include <sys/resource.h>

#include <csignal>

#include "cli/base/render.hpp"
#include "cli/container.hpp"
#include "cli/run.hpp"
#include "io/file.hpp"
#include "support.hpp"

namespace qufs::test {
namespace {

Json echo(const cli::Invocation& invocation) {
    Json result = Json::object({{"operands", invocation.operands}});
    for (const auto& [name, values] : invocation.options) {
        result.set(name, values);
    }
    return result;
}

// What the command would be given, by the real table.
Json parsed(const Strings& words) {
    std::vector<cli::Command> table = cli::commands();
    for (cli::Command& command : table) {
        command.run = echo;
        command.render = [](const Json& result) { return result.compact(); };
    }
    const cli::Outcome outcome = cli::run(table, words);
    REQUIRE(outcome.err.empty());
    return Json::parse(outcome.out);
}

std::string usage_error(const Strings& words) {
    const cli::Outcome outcome = cli::run(cli::commands(), words);
    CHECK(outcome.status == 2);
    CHECK(outcome.out.empty());
    return outcome.err;
}

struct Album {
    Album() {
        scratch.write("a.flac", "lossless");
        scratch.write("sub/caf\xe9.mp3", "lossy");
        sub = scratch.open("sub");
    }

    void wrap(const std::string& policy = "policy") const {
        cli::make_container(scratch.fd(), "a.quFile", policy,
                            {{scratch.fd(), "a.flac"}, {sub.get(), "caf\xe9.mp3"}});
    }

    Scratch scratch;
    Fd sub;
};

}  // namespace

TEST_CASE("operands reach a command exactly as typed") {
    CHECK(parsed({"rule", "add", ".", "[a,b]", "p", "[x,y]", "k=\xff", ""})["operands"].compact() ==
          R"([".","[a,b]","p","[x,y]",{"hex":"6b3dff"},""])");
    CHECK(parsed({"context", ".", "set", "longitude", "-83.7"})["operands"].items()[3].string() ==
          "-83.7");
    CHECK(parsed({"unwrap", "--", "--json"}).compact() == R"({"operands":["--json"]})");
    CHECK(parsed({"wrap", "n", "--set", "[a,b]", "p", "--set=c=d e", "f"}).compact() ==
          R"({"operands":["n","p","f"],"--set":["[a,b]","c=d e"]})");
    CHECK(parsed({"--json", "status"})["schema"].integer() == 1);
    CHECK(parsed({"rule", "list", "--json", "."})["schema"].integer() == 1);
}

TEST_CASE("a mistyped command line is quoted, with what is valid") {
    CHECK_THAT(usage_error({"stauts"}), Contains("\"stauts\"; valid: status, events, stats"));
    CHECK_THAT(usage_error({"rule", "ad"}), Contains("\"ad\"; valid: add, list, remove"));
    CHECK_THAT(usage_error({"rule"}), Contains("add, list, remove"));
    CHECK_THAT(usage_error({"unwrap", "x", "--dryrun"}),
               Contains("\"--dryrun\"; valid: --dry-run, --json"));
    CHECK_THAT(usage_error({"unwrap", "x", "--dry-run=no"}), Contains("dry-run"));
    CHECK_THAT(usage_error({"status", "a", "b\x1b"}), Contains(R"(unexpected "b\x1b")"));
    CHECK_THAT(usage_error({"rule", "add", "."}), Contains("DIR GLOB POLICY"));
    CHECK_THAT(usage_error({"rule", "remove", "."}), Contains("--id N"));
    CHECK_THAT(usage_error({"explain", "x", "--user"}), Contains("--user"));
    CHECK_THAT(usage_error({"context", ".", "put", "a", "b"}), Contains("\"put\"; valid: set"));
    CHECK_THAT(usage_error({"config", ".", "set", "a"}), Contains("set KEY VALUE"));
    CHECK_THAT(usage_error({}), Contains("qufs explain PATH"));
}

TEST_CASE("every command has help") {
    const std::string overview = cli::run(cli::commands(), {"--help"}).out;
    for (const cli::Command& command : cli::commands()) {
        CHECK_THAT(overview, Contains(command.summary));
    }
    CHECK_THAT(cli::run(cli::commands(), {"rule", "remove", "-h"}).out, Contains("--dry-run"));
    CHECK(cli::run(cli::commands(), {"rule", "--help"}).status == 0);
}

TEST_CASE("a failure is reported to scripts too") {
    const cli::Outcome outcome = cli::run(cli::commands(), {"status", "/proc", "--json"});
    CHECK(outcome.status == 1);
    CHECK_THAT(outcome.err, Contains("\"/proc\" is not in a qufs mount"));
    CHECK(Json::parse(outcome.out)["error"]["errno"].integer() == EMEDIUMTYPE);
}

TEST_CASE("output for people can be pasted into a shell") {
    CHECK(cli::shell_word("trust-user=root") == "trust-user=root");
    CHECK(cli::shell_word("*.env") == "'*.env'");
    CHECK(cli::shell_word("it's $x") == R"('it'\''s $x')");
    CHECK(cli::shell_word("a\n'\\\xff") == R"($'a\x0a\'\\\xff')");
    CHECK(cli::columns({{"é", "x"}, {"abc", "y\n"}}) == "é    x\nabc  y\\x0a\n");
    CHECK(cli::size_of(1536) == "1.5 KiB");
}

TEST_CASE("wrapping and unwrapping keep every byte") {
    const Album album;
    const Scratch& scratch = album.scratch;
    album.wrap();
    CHECK(scratch.list("a.quFile") == Strings{".policy", "a.flac", "caf\xe9.mp3"});
    CHECK(scratch.read("a.quFile/.policy") == "policy");
    CHECK(stat_at(scratch.fd(), "a.quFile")->st_mode == stat_at(scratch.fd(), "sub")->st_mode);

    const Strings names{"a.flac", "caf\xe9.mp3"};
    CHECK(cli::dissolve_container(scratch.fd(), "a.quFile", true) == names);
    CHECK(scratch.list() == Strings{"a.quFile", "sub"});
    CHECK(cli::dissolve_container(scratch.fd(), "a.quFile", false) == names);
    CHECK(scratch.list() == Strings{"a.flac", "caf\xe9.mp3", "sub"});
    CHECK(scratch.read("a.flac") == "lossless");
}

TEST_CASE("a wrap that fails half way is undone") {
    const Album album;
    const Scratch& scratch = album.scratch;
    SECTION("a later file cannot be moved") {
        const Fd proc = open_at(AT_FDCWD, "/proc", O_PATH);
        CHECK_THROWS_WITH(cli::make_container(scratch.fd(), "a.quFile", "",
                                              {{scratch.fd(), "a.flac"}, {proc.get(), "version"}}),
                          Contains("cannot move \"version\"") && Contains("nothing was changed"));
    }
    SECTION("the policy cannot be written") {
        rlimit before{};
        ::getrlimit(RLIMIT_FSIZE, &before);
        const rlimit small{1, before.rlim_max};
        static_cast<void>(std::signal(SIGXFSZ, SIG_IGN));
        ::setrlimit(RLIMIT_FSIZE, &small);
        const int code = ERROR_OF(album.wrap()).code();
        ::setrlimit(RLIMIT_FSIZE, &before);
        CHECK(code == EFBIG);
    }
    SECTION("the files do not fit together") {
        const auto wrap = [&](const char* other) {
            cli::make_container(scratch.fd(), "a.quFile", "",
                                {{scratch.fd(), "a.flac"}, {scratch.fd(), other}});
        };
        CHECK_THROWS_WITH(wrap("a.flac"), Contains("two of the files"));
        CHECK_THROWS_WITH(wrap("sub"), Contains("not a regular file"));
        CHECK_THROWS_WITH(wrap("absent"), Contains("\"absent\""));
    }
    CHECK(scratch.list() == Strings{"a.flac", "sub"});
    CHECK(scratch.read("a.flac") == "lossless");
}

TEST_CASE("neither wrap nor unwrap overwrites anything") {
    const Album album;
    album.wrap("first");
    album.scratch.write("a.flac", "newer");
    album.scratch.write("sub/caf\xe9.mp3", "newer");
    CHECK(ERROR_OF(album.wrap("second")).code() == EEXIST);
    CHECK(ERROR_OF(cli::dissolve_container(album.scratch.fd(), "a.quFile", false)).code() ==
          EEXIST);
    CHECK(album.scratch.read("a.flac") == "newer");
    CHECK(album.scratch.read("a.quFile/a.flac") == "lossless");
    CHECK(album.scratch.read("a.quFile/.policy") == "first");
}

}  // namespace qufs::test
