// SPDX-License-Identifier: GPL-2.0-only
#include "cli/base/job.hpp"

#include <fmt/core.h>

#include <condition_variable>
#include <cstdlib>
#include <mutex>

#include "cli/base/render.hpp"
#include "io/file.hpp"
#include "io/path.hpp"
#include "io/text.hpp"

namespace qufs::cli {
namespace {

constexpr std::chrono::milliseconds kFrame{250};
constexpr int64_t kBarWidth = 20;

void paint(const std::string& line) {
    const std::string text = "\r" + line + "\033[K";
    [[maybe_unused]] const ssize_t written = ::write(STDERR_FILENO, text.data(), text.size());
}

}  // namespace

Progress::Progress(std::string label) : label_(std::move(label)) {
    if (::isatty(STDERR_FILENO) != 0) {
        painter_ = std::jthread([this](const std::stop_token& stop) { draw(stop); });
    }
}

void Progress::add(uint64_t files, uint64_t bytes) {
    files_ += files;
    bytes_ += bytes;
}

void Progress::set(uint64_t bytes, uint64_t total_bytes) {
    bytes_ = bytes;
    total_bytes_ = total_bytes;
}

void Progress::draw(const std::stop_token& stop) {
    std::mutex mutex;
    std::condition_variable_any stopped;
    std::unique_lock lock(mutex);
    int64_t frames = 0;
    while (!stopped.wait_for(lock, stop, kFrame, [&] { return stop.stop_requested(); })) {
        paint(line(++frames));
    }
    if (frames > 0) {
        paint("");
    }
}

std::string Progress::line(int64_t frame) const {
    const uint64_t files = files_;
    const uint64_t bytes = bytes_;
    const uint64_t total = total_bytes_;
    const std::string bar = total != 0
                                ? std::string(std::min(bytes, total) * kBarWidth / total, '=')
                                : std::string(frame % (kBarWidth - 2), ' ') + "<=>";
    return fmt::format("{} [{:<{}}] {}{}{} s", label_, bar, kBarWidth,
                       files > 1 ? fmt::format("{} files, ", files) : "",
                       bytes > 0 ? size_of(bytes) + ", " : "", frame * kFrame.count() / 1000);
}

Interruptions::Interruptions() {
    sigemptyset(&held_);
    for (const int signal : {SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGXFSZ}) {
        struct sigaction action {};
        if (::sigaction(signal, nullptr, &action) == 0 && action.sa_handler != SIG_IGN) {
            sigaddset(&held_, signal);
        }
    }
    ::pthread_sigmask(SIG_BLOCK, &held_, &before_);
}

Interruptions::~Interruptions() {
    ::pthread_sigmask(SIG_SETMASK, &before_, nullptr);
}

bool Interruptions::pending() const {
    sigset_t waiting{};
    ::sigpending(&waiting);
    ::sigandset(&waiting, &waiting, &held_);
    return ::sigisemptyset(&waiting) == 0;
}

bool Interruptions::take() const {
    const timespec at_once{};
    return ::sigtimedwait(&held_, nullptr, &at_once) > 0;
}

std::optional<Json> detach_if_asked(const Invocation& invocation) {
    if (!invocation.has("--background")) {
        return std::nullopt;
    }
    std::string path = join_path(temporary_directory(), "qufs-XXXXXX");
    const Fd nothing = open_at(AT_FDCWD, "/dev/null", O_RDONLY);
    const std::string action = "cannot make a file in " + quote(temporary_directory());
    const Fd output(checked(::mkostemp(path.data(), O_CLOEXEC), action));
    if (const pid_t child = checked(::fork(), "cannot start a process"); child != 0) {
        return Json::object({{"background", Json::object({{"pid", child}, {"output", path}})}});
    }
    ::setsid();
    ::dup2(nothing.get(), STDIN_FILENO);
    ::dup2(output.get(), STDOUT_FILENO);
    ::dup2(output.get(), STDERR_FILENO);
    return std::nullopt;
}

std::string render_detached(const Json& result) {
    const Json& job = result["background"];
    return fmt::format("running as process {}; its report will be in {}\n", job["pid"].integer(),
                       shell_word(job["output"].string()));
}

std::string temporary_directory() {
    const char* directory = std::getenv("TMPDIR");
    return directory != nullptr && *directory != '\0' ? directory : "/tmp";
}

}  // namespace qufs::cli
