// SPDX-License-Identifier: GPL-2.0-only
// A policy that misbehaves fails its own request and nothing else.
#include <sys/prctl.h>
#include <sys/wait.h>

#include <csignal>
#include <future>

#include "fixture.hpp"
#include "io/file.hpp"
#include "policy/protocol.hpp"

namespace qufs::policy::test {
namespace {

using namespace std::chrono_literals;

void expect_one_failure(Fixture& f, const std::string& cause) {
    f.write("bad.txt", "bad");
    f.write("good.txt", "good");
    const std::string message = error_of(EIO, [&] { f.resolve("bad.txt"); });
    CHECK_THAT(message, Contains("\"/bad.txt\": policy \"faulty\" ") && Contains(cause));
    CHECK(f.log() == Words{message});
    CHECK(f.see("good.txt") == Listing{{"good.txt", "good"}});
    CHECK(f.engine->statistics().policy_failures == 1);
    CHECK(f.cached_files().empty());
    CHECK(Fixture::workers().size() == 1);
}

}  // namespace

TEST_CASE("a policy that crashes or leaves its sandbox fails one request") {
    const std::string hook = GENERATE("names", "content", "generate");
    const auto [fault, cause] = GENERATE(table<std::string, std::string>({
        {"crash", "crashed with SIGSEGV"},
        {"abort", "crashed with SIGABRT"},
        {"throw", "hook: thrown\\x0aon purpose"},
        {"open", "forbidden system call: openat"},
        {"socket", "forbidden system call: socket"},
        {"fork", "forbidden system call: clone"},
        {"babble", "malformed message"},
        {"exit", "exited with status 7"},
#ifndef QUFS_SANITIZE  // its allocator reports a refused mapping as a finding of its own
        {"allocate", "ran out of memory"},
#endif
    }));
    CAPTURE(fault, hook);
    Fixture f;
    f.rule = binding_of("faulty", {"fault=" + fault, "in=" + hook, "file=bad.*"});
    expect_one_failure(f, cause);
}

TEST_CASE("a bad answer fails one request") {
    const auto [fault, cause] = GENERATE(table<std::string, std::string>({
        {"dotdot", "bad name \"..\""},
        {"slash", "bad name \"bad/x\""},
        {"stem", "bad name \"other-bad\""},
        {"empty", "bad name \"\""},
        {"long", "bad name \"badxxx"},
        {"container", "bad name \"bad.quFile\""},
        {"twice", "the name \"bad\" twice"},
        {"many", "more than 64 names"},
        {"index", "a representation that does not exist"},
    }));
    Fixture f;
    f.rule = binding_of("faulty", {"fault=" + fault, "file=bad.*"});
    expect_one_failure(f, cause);
}

TEST_CASE("a generator cannot write without end") {
    Fixture f;
    f.rule = binding_of("faulty", {"fault=flood", "in=generate", "file=bad.*"});
    expect_one_failure(f, "more than its output limit");
}

TEST_CASE("a stuck policy misses its deadline once, and the repeat starts no worker") {
    const auto [fault, hook] = GENERATE(table<std::string, std::string>(
        {{"loop", "content"}, {"sleep", "names"}, {"sleep", "generate"}}));
    Fixture f;
    int heartbeats = 0;
    f.restart([&](Options& options) { options.on_slow_work = [&] { ++heartbeats; }; });
    f.engine->set_limits({4096, 700ms, 700ms});
    f.rule = binding_of("faulty", {"fault=" + fault, "in=" + hook, "file=bad.*"});
    expect_one_failure(f, "missed its deadline of 700 ms");
    CHECK(heartbeats > 0);
    CHECK_THAT(error_of(EIO, [&] { f.resolve("bad.txt"); }), Contains("a moment ago"));
    CHECK(f.engine->statistics().workers_started == 2);
}

TEST_CASE("a stuck call holds up no other, and fails when its worker is killed") {
    Fixture f;
    f.rule = binding_of("faulty", {"fault=sleep", "user=guest"});
    f.write("a.txt", "a");
    std::promise<void> is_stuck;
    std::once_flag once;
    f.restart([&](Options& options) {
        options.on_slow_work = [&] { std::call_once(once, [&] { is_stuck.set_value(); }); };
    });
    auto stuck = std::async(std::launch::async, [&] { f.resolve("a.txt", kGuest); });
    is_stuck.get_future().wait();
    const pid_t sleeper = Fixture::workers().at(0);
    CHECK(f.see("a.txt", kTrusted) == Listing{{"a.txt", "a"}});
    CHECK(stuck.wait_for(0s) == std::future_status::timeout);
    ::kill(sleeper, SIGKILL);
    CHECK_THAT(error_of(EIO, [&] { stuck.get(); }), Contains("was killed"));
}

TEST_CASE("faults in configure and edit hooks are contained too") {
    Fixture f;
    CHECK_THAT(
        error_of(EIO,
                 [&] {
                     (void)f.engine->check(binding_of("faulty", {"fault=open", "in=configure"}));
                 }),
        Contains("policy \"faulty\" made a forbidden system call"));
    f.rule = binding_of("faulty", {"fault=crash", "in=edit"});
    f.write("a.txt", "a");
    CHECK(f.see("a.txt") == Listing{{"a.txt", "a"}});
    CHECK_THAT(error_of(EIO,
                        [&] {
                            f.judge("a.txt", {QUFS_EDIT_WRITE, "a.txt", 0, 1});
                        }),
               Contains("crashed"));
}

TEST_CASE("a failed generator can fall back to the stored file, read-only") {
    Fixture f;
    f.rule = binding_of("faulty", {"fault=crash", "in=generate", "fall-back=yes"});
    f.write("a.txt", "original");
    const Answer answer = f.resolve("a.txt");
    CHECK(listing_of(answer) == Listing{{"a.txt", "original"}});
    CHECK((answer.shown[0].wire.edits_refused & 1U << QUFS_EDIT_OPEN) != 0);
    CHECK_THAT(f.engine->statistics().last_failure, Contains("crashed with SIGSEGV"));
}

TEST_CASE("one worker serves many requests, with no privileges and no stray descriptors") {
    Fixture f;
    const Fd inheritable(::open("/dev/zero", O_RDONLY));
    f.rule = binding_of("probe");
    for (int index = 0; index < 50; ++index) {
        f.write(std::to_string(index), "x");
        REQUIRE(f.see(std::to_string(index)).begin()->second == "guest\n");
    }
    CHECK(f.engine->statistics().workers_started == 1);
    const std::string process = "/proc/" + std::to_string(Fixture::workers().at(0));
    const std::string status = try_read(process + "/status").value_or("");
    CHECK_THAT(status, Contains("Seccomp:\t2") && Contains("NoNewPrivs:\t1") &&
                           Contains("CapPrm:\t0000000000000000") && !Contains("Uid:\t0"));
    if (::geteuid() == 0) {
        // The standard three, the channel and the lifeline.
        CHECK(list_directory(open_at(AT_FDCWD, process + "/fd", O_PATH).get()).size() == 5);
    }
    f.engine.reset();
    CHECK(Fixture::workers().empty());
}

TEST_CASE("an idle worker that was killed is replaced without an error") {
    Fixture f;
    f.rule = binding_of("select");
    f.write("a", "a");
    f.resolve("a");
    const pid_t worker = Fixture::workers().at(0);
    ::kill(worker, SIGKILL);
    siginfo_t info{};
    REQUIRE(::waitid(P_PID, worker, &info, WEXITED | WNOWAIT) == 0);
    CHECK(f.see("a") == Listing{{"a", "a"}});
    CHECK(f.log().empty());
}

TEST_CASE("a stuck worker dies with its engine") {
    Fixture f;
    f.rule = binding_of("faulty", {"fault=sleep"});
    f.write("a", "a");
    REQUIRE(::prctl(PR_SET_CHILD_SUBREAPER, 1) == 0);
    const pid_t daemon = ::fork();
    if (daemon == 0) {
        f.restart([](Options& options) { options.on_slow_work = [] { std::raise(SIGKILL); }; });
        f.resolve("a", kGuest);
        ::_exit(0);
    }
    int status = 0;
    REQUIRE(::waitpid(daemon, &status, 0) == daemon);
    CHECK(WIFSIGNALED(status));
    REQUIRE(::wait(&status) > 0);  // the orphan, which would otherwise sleep for an hour
    CHECK(WIFSIGNALED(status));
}

TEST_CASE("a message that is cut short or too long is refused") {
    Reply reply;
    reply.items.resize(2);
    reply.items[1].name = "name";
    const std::string bytes = encode_frame(reply).substr(4);
    CHECK(decode<Reply>(bytes).items.at(1).name == "name");
    for (std::size_t length = 0; length < bytes.size(); ++length) {
        error_of(EPROTO, [&] { (void)decode<Reply>(bytes.substr(0, length)); });
    }
    error_of(EPROTO, [&] { (void)decode<Reply>(bytes + "x"); });
}

}  // namespace qufs::policy::test
