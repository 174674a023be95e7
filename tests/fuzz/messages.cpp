// SPDX-License-Identifier: GPL-2.0-only
// What reaches the daemon from those it does not trust: users' upcalls and netlink commands, and
// the replies of policies.
#include <qufs/served.h>

#include "io/path.hpp"
#include "policy/protocol.hpp"
#include "service/service.hpp"
#include "simulation/fake_module.hpp"
#include "simulation/simulated_machine.hpp"
#include "target.hpp"

namespace qufs::fuzz {
namespace {

// It has no spool, as after an unmount.
struct IdleModule : test::FakeModule {
    void flush(qufs_flush& /*flush*/) override { throw Error(ENODATA, "there is no spool"); }
};

struct Daemon {
    Daemon() {
        std::filesystem::permissions(lower.path, std::filesystem::perms(0755));
        std::filesystem::create_directory(lower.path / "a");
        replace_file(lower.state.get(), "a/file", "text");
        std::filesystem::permissions(lower.path / "a/file", std::filesystem::perms(0644));
        service.emplace(service::Options{.lower = open_at(lower.state.get(), ".", O_PATH),
                                         .source = "",
                                         .cache = {},
                                         .library_directory = "",
                                         .system_root = "",
                                         .history = {.on = true, .store = ""}},
                        module, log);
    }

    test::StateDirectory lower;
    IdleModule module;
    Logger log{[](Severity, std::string_view) {}};
    std::optional<service::Service> service;
};

Inputs request_seeds() {
    const auto command = [](const std::string& name, const std::string& arguments) {
        return "c\n\n\n"
               R"({"protocol":1,"command":")" +
               name + R"(","arguments":)" + arguments + '}';
    };
    return {command("status", "{}"),
            command("rule list", "{}"),
            command("config show", "{}"),
            command("snapshot list", R"({"sizes":true})"),
            command("events", R"({"stream":0,"after":0})"),
            command("explain", R"({"name":"a"})"),
            command("history log", R"({"path":{"hex":"612f66696c65"},"after":0,"limit":3})"),
            command("history stat", R"({"path":"a/file","word":"at-now"})"),
            command("history list", R"({"path":"a","word":"at-now","after":"e"})"),
            "l\nversions\n/a/file/1\n",
            "l\nat-now\n/a/file\n",
            "d\nversions\n/a\n",
            "d\nat-now\n/\n"};
}

// An input is a letter for the type, the view's word and the path in it, each on a line; and then a
// command or a key. The sender has no privilege, so nothing that it sends changes the daemon.
void run_request(std::string_view input) {
    static Daemon daemon;
    const std::string type = take_line(input);
    service::Request request;
    request.type = type == "l"   ? uint32_t{QUFS_REQUEST_SERVED_LOOKUP}
                   : type == "d" ? uint32_t{QUFS_REQUEST_SERVED_LIST}
                   : type == "r" ? uint32_t{QUFS_REQUEST_SERVED_READ}
                                 : uint32_t{QUFS_REQUEST_COMMAND};
    request.uid = request.gid = ::geteuid();
    request.path = "/";
    request.directory = open_at(daemon.lower.state.get(), ".", O_PATH);
    request.name = take_line(input);
    request.new_path = take_line(input);
    request.command = input;
    request.length = 4;
    if (input.find("sync") != std::string_view::npos) {
        return;  // it would sync the host's disk
    }
    daemon.module.error = -1;
    daemon.service->handle(request);
    ensure(daemon.module.error >= 0, "each request gets a reply");
    if (request.type == QUFS_REQUEST_COMMAND) {
        ensure(daemon.module.error == 0, "a command's failure is in its output");
        if (const Json reply = Json::parse(daemon.module.output); reply.has("error")) {
            throw Error(EINVAL, reply["error"]["message"].string());
        }
    } else if (daemon.module.error != 0) {
        throw Error(daemon.module.error, "the request failed");
    }
}

std::string unframed(const policy::Reply& reply) {
    return policy::encode_frame(reply).substr(sizeof(uint32_t));
}

Inputs reply_seeds() {
    policy::Reply reply;
    reply.reason = "because";
    reply.declarations = {{.word = "all"}};
    reply.items.emplace_back().name = "song.mp3";
    reply.items.back().argument = "low";
    reply.inspected = {0, 1};
    reply.command = {"ffmpeg", "-i"};
    reply.query.argument = "low";
    return {unframed({}), unframed(reply)};
}

void run_reply(std::string_view input) {
    const std::string again = unframed(policy::decode<policy::Reply>(input));
    ensure(unframed(policy::decode<policy::Reply>(again)) == again, "a reply reads back the same");
}

}  // namespace

Target requests() {
    return {"requests", request_seeds, run_request};
}

Target replies() {
    return {"replies", reply_seeds, run_reply};
}

}  // namespace qufs::fuzz
