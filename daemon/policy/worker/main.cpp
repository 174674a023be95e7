// SPDX-License-Identifier: GPL-2.0-only
// qufs-worker POLICY MEMORY_BYTES OUTPUT_BYTES: runs one policy for the engine, which starts it
// with the descriptors in protocol.hpp. The policy's name is there for ps to show.
// With --jail first, it becomes the program that the policy's generator asked for.
#include <unistd.h>

#include <cstdio>
#include <exception>
#include <string>

#include "policy/worker/channel.hpp"
#include "policy/worker/host.hpp"
#include "policy/worker/jail.hpp"
#include "policy/worker/sandbox.hpp"

namespace qufs::policy {
namespace {

constexpr unsigned kNobody = 65534;

void serve(const char* memory_bytes, const char* output_bytes) {
    die_with(kLifelineFd);
    drop_privileges(kNobody, std::stoull(memory_bytes), std::stoull(output_bytes));
    allow_only_loading();
    Host host(kLibraryFd);
    ::close(kLibraryFd);
    allow_only_computing();
    send_to_engine({});
    while (auto received = receive_from_engine()) {
        const Reply reply = host.serve(decode<Request>(received->bytes), received->descriptors);
        // The reply says that the output is complete, and that the lower is no longer in use.
        received->descriptors.clear();
        send_to_engine(reply);
    }
}

void report(const char* cause) noexcept {
    try {
        Reply reply;
        reply.status = Status::kFailed;
        reply.reason = cause;
        send_to_engine(reply);
    } catch (const std::exception&) {
        std::fprintf(stderr, "qufs-worker: %s\n", cause);
    }
}

}  // namespace
}  // namespace qufs::policy

int main(int argc, char** argv) {
    if (argc == 5 && std::string_view(argv[1]) == "--jail") {
        qufs::policy::become_program(argv[3], argv[4]);
    }
    if (argc != 4) {
        std::fputs("qufs-worker is started by qufsd, not by hand\n", stderr);
        return 2;
    }
    // Exit handlers would run the policy's code, and make calls that the sandbox forbids.
    try {
        qufs::policy::serve(argv[2], argv[3]);
    } catch (const std::exception& error) {
        qufs::policy::report(error.what());
        ::_exit(1);
    }
    ::_exit(0);
}
