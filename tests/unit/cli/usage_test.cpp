// SPDX-License-Identifier: GPL-2.0-only
#include "../daemon/support.hpp"
#include "cli/run.hpp"
#include "state/directory.hpp"

namespace qufs::test {
namespace {

void check_refused(const Strings& words, int status, const std::string& why) {
    CAPTURE(words);
    const cli::Outcome outcome = cli::run(cli::commands(), words);
    CHECK(outcome.status == status);
    CHECK_THAT(outcome.err, Contains(why));
}

// Splits at spaces outside single quotes.
Strings words_of(const std::string& line) {
    Strings words(1);
    bool quoted = false;
    for (const char character : line) {
        if (character == '\'') {
            quoted = !quoted;
        } else if (character == ' ' && !quoted) {
            words.emplace_back();
        } else {
            words.back() += character;
        }
    }
    return words;
}

TEST_CASE("each command's help has an example that it accepts") {
    std::vector<cli::Command> table = cli::commands();
    for (cli::Command& command : table) {
        CAPTURE(command.name);
        command.run = [](const cli::Invocation& /*invocation*/) { return Json::object(); };
        command.render = [](const Json& /*result*/) { return std::string("ran"); };
        CHECK(command.example.starts_with(command.name));
        CHECK(cli::run(table, words_of(command.example)).out == "ran");
        CHECK_THAT(cli::run(table, words_of(command.name + " --help")).out,
                   Contains("example: qufs " + command.example));
    }
}

TEST_CASE("mistakes in history commands are usage errors, found before any mount is needed") {
    check_refused({"restore", "a"}, 2, "--version N or --at TIME");
    check_refused({"restore", "a", "--version", "1", "--at", "now"}, 2, "only one of");
    check_refused({"restore", "a", "--version", "1", "--delete"}, 2, "only one of");
    check_refused({"restore", "a", "--at", "03/04/2026"}, 2, "2026-03-04 or 2026-04-03");
    check_refused({"restore", "a", "--at", "10", "minutes", "ago"}, 2, "put the time in quotes");
    check_refused({"restore", "a", "--at", "2126-12-21"}, 2, "\"2126-12-21\" is in the future");
    check_refused({"restore", "a", "--verison", "1"}, 2, "\"--verison\"; valid: --version, --at");
    check_refused({"cat", "a", "--at", "yesterdy"}, 2, "cannot read \"yesterdy\"");
    check_refused({"cat", "a", "--version", "0"}, 2, "numbered from 1");
    check_refused({"diff", "a", "1", "two"}, 2, "\"two\" is not a version");
    check_refused({"stats", "--seconds", "1.5"}, 2, "from 1 to 86400, not \"1.5\"");
    check_refused({"stats", "--prometheus", "--json"}, 2, "only one of");
    check_refused({"undelete", ""}, 2, "the path is empty");
    check_refused({"export", "a", "b", "--at", "soon"}, 2, "is not a time");
}

TEST_CASE("history commands outside a mount say so") {
    const Scratch scratch;
    for (const char* command : {"log", "cat", "diff", "undelete"}) {
        check_refused({command, scratch.path() / "gone/file"}, 1, "is not in a qufs mount");
    }
}

TEST_CASE("the offline commands refuse what they cannot do safely, and change nothing") {
    const Scratch lower;
    const Scratch out;
    check_refused({"check", lower.path(), "--repair"}, 1, "has no history");
    CHECK(lower.list().empty());

    Fd daemon = state::claim_directory(lower.fd(), ".qufs");
    check_refused({"check", lower.path(), "--repair"}, 1, "in use by its daemon");
    daemon.reset();

    out.write("precious", "");
    check_refused({"export", lower.path(), out.path()}, 1, "is not empty");
    check_refused({"export", lower.path(), lower.path() / "copy"}, 1, "is inside");
    CHECK(lower.list() == Strings{".qufs"});
    CHECK(lower.list(".qufs").empty());
}

TEST_CASE("log escapes names, and marks what is current, moved, lost or deleted") {
    const auto version = [](int id, const char* path, const char* content, const Json& deleted) {
        return Json::object({{"id", id},
                             {"time_ns", Json()},
                             {"author", Json()},
                             {"size", 2048},
                             {"content", content},
                             {"current", id == 2},
                             {"deleted_ns", deleted},
                             {"path", path}});
    };
    Json versions = Json::array();
    versions.push(version(1, "/old\n\x1b[2J\xff", "lost", 0));
    versions.push(version(2, "/new", "stored", Json()));
    const std::string text = cli::render_log(Json::object({{"versions", versions}}));
    CHECK_THAT(text, Contains(R"(lost, as $'/old\x0a\x1b[2J\xff', deleted 19)"));
    CHECK_THAT(text, Contains("2.0 KiB  current\n"));
}

}  // namespace
}  // namespace qufs::test
