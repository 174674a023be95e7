// SPDX-License-Identifier: GPL-2.0-only
// Metrics as Prometheus gets them, and the generated completions and manual page.
#include "../daemon/support.hpp"
#include "cli/stats/metrics.hpp"
#include "io/file.hpp"
#include "io/spawn.hpp"
#include "testing.hpp"

namespace qufs::test {
namespace {

// Both of its outputs.
std::string output_of(Strings words) {
    Pipe pipe;
    const int writer = pipe.writer.get();
    const pid_t child =
        spawn({std::move(words), {{STDOUT_FILENO, writer}, {STDERR_FILENO, writer}}}, "cannot run");
    pipe.writer.reset();
    std::string output = read_all(pipe.reader.get(), 1 << 20, "the output");
    CHECK(wait_for(child) == 0);
    return output;
}

// What a shell offers for the last word, besides paths.
std::string completions(const std::string& shell, const Strings& typed) {
    Strings words =
        shell == "bash"
            ? Strings{"bash", "-c",
                      R"(. "$0"; COMP_WORDS=("$@") COMP_CWORD=$(($# - 1)); _qufs; echo "${COMPREPLY[*]}")",
                      build_dir() / "share/bash-completion/completions/qufs"}
            : Strings{"zsh", "-fc",
                      R"(compadd() { shift; print -r -- ${(M)@:#$current*} }; _files() { echo }
                         words=("$@") CURRENT=$#; . "$0")",
                      build_dir() / "share/zsh/vendor-completions/_qufs"};
    words.emplace_back("qufs");
    words.insert(words.end(), typed.begin(), typed.end());
    return output_of(words);
}

TEST_CASE("shells complete commands, their families and their options") {
    const std::string shell = GENERATE("bash", "zsh");
    CAPTURE(shell);
    CHECK(completions(shell, {"st"}) == "status stats store\n");
    CHECK(completions(shell, {"snapshot", "d"}) == "diff delete\n");
    CHECK(completions(shell, {"restore", "a file", "--d"}) == "--delete --dry-run\n");
    CHECK(completions(shell, {"clone", "--"}) == "--json --help\n");
    CHECK(completions(shell, {"clones", "delete", "--i"}) == "--id\n");
    CHECK(completions(shell, {"log", "s"}) == "\n");
}

TEST_CASE("the manual page has every command and its example, and draws no warning") {
    const std::string page = output_of({"groff", "-man", "-ww", "-Tascii", "-P-cbou", "-rLL=200n",
                                        build_dir() / "share/man/man1/qufs.1"});
    CHECK_THAT(page, !Contains("warning"));
    for (const cli::Command& command : cli::commands()) {
        CHECK_THAT(page, Contains("qufs " + command.name + ' ' + command.operands));
        CHECK_THAT(page, Contains("Example: qufs " + command.example));
    }
}

TEST_CASE("Prometheus gets cumulative buckets in seconds, and any mount point as one label") {
    qufs_latency latency{.request_type = QUFS_REQUEST_EDIT,
                         .reserved = 0,
                         .total_ns = 9'000'050'000,
                         .buckets = {2, 1}};
    latency.buckets[QUFS_LATENCY_BUCKETS - 1] = 1;
    const std::string text = cli::exposition_of(
        {"/a\"b\\c\n", {{{"upcalls", cli::Metric::Kind::counter, "Requests", ""}, 5}}, {latency}});
    const std::string mount = R"({mount="/a\"b\\c\\x0a")";
    CHECK_THAT(text, Catch::StartsWith("# HELP qufs_upcalls_total Requests.\n"
                                       "# TYPE qufs_upcalls_total counter\n"
                                       "qufs_upcalls_total" +
                                       mount + "} 5\n"));
    for (const char* end : {R"(,le="0.000016"} 2)", R"(,le="0.000032"} 3)", R"(,le="4.194304"} 3)",
                            R"(,le="+Inf"} 4)", "} 9.000050000", "} 4"}) {
        CHECK_THAT(text, Contains(mount + R"(,type="edit")" + end + '\n'));
    }
}

}  // namespace
}  // namespace qufs::test
