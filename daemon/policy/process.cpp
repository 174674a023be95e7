// SPDX-License-Identifier: GPL-2.0-only
#include "policy/process.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <poll.h>
#include <seccomp.h>
#include <sys/socket.h>
#include <sys/wait.h>

#include <array>
#include <csignal>
#include <cstdlib>
#include <cstring>
#include <memory>

#include "io/error.hpp"
#include "io/spawn.hpp"
#include "io/text.hpp"

namespace qufs::policy {
namespace {

constexpr const char* kCannotStart = "could not be started";

std::uint32_t word_at(const std::string& bytes, std::size_t offset) {
    std::uint32_t word = 0;
    std::memcpy(&word, bytes.data() + offset, sizeof word);
    return word;
}

std::string name_of_call(std::uint32_t number) {
    const std::unique_ptr<char, void (*)(void*)> name(
        ::seccomp_syscall_resolve_num_arch(SCMP_ARCH_NATIVE, static_cast<int>(number)), std::free);
    return name ? name.get() : std::to_string(number);
}

}  // namespace

void Deadline::miss() const {
    throw Error(ETIMEDOUT, fmt::format("missed its deadline of {} ms", allowed.count()));
}

Process::Process(const std::filesystem::path& program, std::vector<std::string> arguments,
                 int library) {
    std::array<int, 2> ends{};
    checked(::socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()), kCannotStart);
    channel_.reset(ends[0]);
    const Fd their_channel(ends[1]);
    Pipe lifeline;
    lifeline_ = std::move(lifeline.writer);

    arguments.insert(arguments.begin(), std::filesystem::absolute(program));
    Launch launch{std::move(arguments),
                  {{kChannelFd, their_channel.get()},
                   {kLifelineFd, lifeline.reader.get()},
                   {kLibraryFd, library}},
                  std::vector<std::string>()};
#ifdef QUFS_SANITIZE
    launch.descriptors.emplace(STDERR_FILENO, STDERR_FILENO);  // a sanitizer's report must be seen
    launch.detached->emplace_back("ASAN_OPTIONS=handle_segv=0:detect_leaks=0:symbolize=0");
#endif
    pid_ = spawn(std::move(launch), fmt::format("{}: {}", kCannotStart, quote(program.native())));
}

Process::~Process() {
    reap();
}

// A process that is already exiting keeps its own status.
int Process::reap() noexcept {
    int status = 0;
    if (pid_ > 0) {
        ::kill(pid_, SIGKILL);
        while (::waitpid(pid_, &status, 0) < 0 && errno == EINTR) {
        }
        pid_ = -1;
    }
    return status;
}

Process::Ending Process::finish(const Deadline& deadline) {
    Ending ending;
    std::array<char, kReasonMaxBytes> buffer{};
    for (ssize_t count = 1; count > 0 || (count < 0 && errno == EAGAIN);) {
        if (Clock::now() > deadline.end) {
            deadline.miss();
        }
        wait_for(POLLIN, deadline);
        count = ::recv(channel_.get(), buffer.data(), buffer.size(), MSG_DONTWAIT);
        if (count > 0 && ending.text.size() < kReasonMaxBytes) {
            ending.text.append(buffer.data(), static_cast<std::size_t>(count));
        }
    }
    const int status = reap();
    if (WIFSIGNALED(status)) {
        report(status);
    }
    ending.status = WEXITSTATUS(status);
    return ending;
}

void Process::report_end() {
    report(reap());
}

void Process::report(int status) {
    if (!WIFSIGNALED(status)) {
        throw Error(EIO, fmt::format("exited with status {}", WEXITSTATUS(status)));
    }
    switch (const int signal = WTERMSIG(status)) {
        case SIGXFSZ:
            throw Error(EIO, "wrote more than its output limit");
        case SIGKILL:
            throw Error(EIO, "was killed, or closed its channel");
        default:
            const char* name = ::sigabbrev_np(signal);
            throw Error(EIO, name != nullptr ? fmt::format("crashed with SIG{}", name)
                                             : fmt::format("crashed with signal {}", signal));
    }
}

// The channel is looked at once more after the deadline, in case it was this thread that was late.
void Process::wait_for(short events, const Deadline& deadline) const {
    using std::chrono::milliseconds;
    while (true) {
        const auto left = std::chrono::ceil<milliseconds>(deadline.end - Clock::now());
        pollfd channel{channel_.get(), events, 0};
        const auto patience = std::clamp(left, milliseconds(0), kHeartbeat);
        if (::poll(&channel, 1, static_cast<int>(patience.count())) > 0) {
            return;
        }
        if (left.count() <= 0) {
            deadline.miss();
        }
        if (deadline.heartbeat) {
            deadline.heartbeat();
        }
    }
}

bool Process::send(std::string_view frame, std::span<const int> descriptors,
                   const Deadline& deadline) {
    while (!frame.empty()) {
        iovec piece{const_cast<char*>(frame.data()), frame.size()};
        msghdr message{nullptr, 0, &piece, 1, nullptr, 0, 0};
        std::vector<cmsghdr> control(descriptors.empty() ? 0 : 1 + descriptors.size());
        if (!descriptors.empty()) {
            message.msg_control = control.data();
            message.msg_controllen = CMSG_SPACE(descriptors.size_bytes());
            control[0].cmsg_len = CMSG_LEN(descriptors.size_bytes());
            control[0].cmsg_level = SOL_SOCKET;
            control[0].cmsg_type = SCM_RIGHTS;
            std::memcpy(CMSG_DATA(control.data()), descriptors.data(), descriptors.size_bytes());
        }
        const ssize_t count = ::sendmsg(channel_.get(), &message, MSG_NOSIGNAL | MSG_DONTWAIT);
        if (count >= 0) {
            frame.remove_prefix(static_cast<std::size_t>(count));
            descriptors = {};
        } else if (errno == EAGAIN) {
            wait_for(POLLOUT, deadline);
        } else if (errno == EPIPE || errno == ECONNRESET) {
            return false;
        } else {
            throw_errno("could not be sent its request");
        }
    }
    return true;
}

void Process::receive_until(std::string& bytes, std::size_t size, const Deadline& deadline) {
    std::array<char, 16384> buffer;
    while (bytes.size() < size) {
        wait_for(POLLIN, deadline);
        const ssize_t count = ::recv(channel_.get(), buffer.data(), buffer.size(), MSG_DONTWAIT);
        if (count > 0) {
            bytes.append(buffer.data(), static_cast<std::size_t>(count));
        } else if (count == 0 || errno != EAGAIN) {
            report_end();
        }
    }
}

Reply Process::receive(const Deadline& deadline) {
    constexpr std::size_t kWord = sizeof(std::uint32_t);
    std::string bytes;
    receive_until(bytes, kWord, deadline);
    const std::uint32_t length = word_at(bytes, 0);
    if (length == kForbiddenCall) {
        receive_until(bytes, 2 * kWord, deadline);
        throw Error(EIO, "made a forbidden system call: " + name_of_call(word_at(bytes, kWord)));
    }
    if (length > kMessageMaxBytes) {
        throw Error(EPROTO, "sent a malformed message");
    }
    receive_until(bytes, kWord + length, deadline);
    return decode<Reply>(std::string_view(bytes).substr(kWord));
}

}  // namespace qufs::policy
