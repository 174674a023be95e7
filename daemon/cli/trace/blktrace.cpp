// SPDX-License-Identifier: GPL-2.0-only
#include "cli/trace/blktrace.hpp"

#include <fmt/core.h>
#include <poll.h>
#include <sys/mman.h>
#include <sys/wait.h>

#include <array>

#include "cli/base/job.hpp"
#include "io/file.hpp"
#include "io/path.hpp"
#include "io/spawn.hpp"
#include "io/text.hpp"

namespace qufs::cli {
namespace {

constexpr size_t kChunkBytes = 1 << 16;
constexpr int kPollMs = 100;

// False at the end.
bool read_some(int input, const std::string& name, TraceReader& reader) {
    std::array<char, kChunkBytes> chunk{};
    const auto count = static_cast<size_t>(
        checked(::read(input, chunk.data(), chunk.size()), "cannot read " + name));
    reader.add({chunk.data(), count}, name);
    return count > 0;
}

void read_file(const std::string& path, TraceReader& reader) {
    const Fd file = open_at(AT_FDCWD, path, O_RDONLY);
    while (read_some(file.get(), quote(path), reader)) {
    }
    reader.end_input();
}

// It is never killed outright: that would leave the device's tracing switched on.
class Tracer {
  public:
    explicit Tracer(std::vector<std::string> words)
        : complaints_(checked(::memfd_create("blktrace", MFD_CLOEXEC), "cannot run blktrace")) {
        Pipe output;
        events_ = std::move(output.reader);
        try {
            child_ =
                spawn({std::move(words),
                       {{STDOUT_FILENO, output.writer.get()}, {STDERR_FILENO, complaints_.get()}}},
                      "cannot run blktrace");
        } catch (const Error& error) {
            if (error.code() == ENOENT) {
                throw Error(ENOENT, "blktrace is not installed; install it, or name its files");
            }
            throw;
        }
    }
    Tracer(const Tracer&) = delete;
    Tracer& operator=(const Tracer&) = delete;
    ~Tracer() {
        if (child_ > 0) {
            stop();
            events_.reset();
            ::waitpid(child_, nullptr, 0);
        }
    }

    [[nodiscard]] int events() const { return events_.get(); }
    void stop() const { ::kill(child_, SIGINT); }

    // Returns its count of dropped events.
    [[nodiscard]] uint64_t finish() {
        const int status = wait_for(std::exchange(child_, 0));
        std::string text(kChunkBytes, '\0');
        text.resize(read_at(complaints_.get(), 0, text, "what blktrace said"));
        const std::vector<std::string_view> lines = split(text, "\n");
        if (status != 0) {
            throw Error(EIO, fmt::format("blktrace failed: {}",
                                         lines.empty() ? "it was stopped too soon" : lines[0]));
        }
        for (const std::string_view line : lines) {
            if (line.starts_with("You have ") && line.ends_with("dropped events")) {
                return parse_number<uint64_t>(split(line, " ").at(2)).value_or(1);
            }
        }
        return 0;
    }

  private:
    Fd complaints_;
    Fd events_;
    pid_t child_ = 0;
};

}  // namespace

uint64_t run_blktrace(const sectors::Device& device, std::optional<std::chrono::seconds> duration,
                      TraceReader& reader) {
    // Every kind of device has queue events; only some issue requests.
    std::vector<std::string> words{"blktrace", "-d", "/dev/" + device.name, "-a", "queue",
                                   "-o",       "-"};
    if (duration) {
        words.insert(words.end(), {"-w", std::to_string(duration->count())});
    }
    const Interruptions interruptions;
    Tracer tracer(std::move(words));
    bool has_begun = false;
    for (pollfd input{tracer.events(), POLLIN, 0};;) {
        if (interruptions.take()) {
            tracer.stop();
        }
        if (::poll(&input, 1, kPollMs) <= 0) {
            continue;
        }
        if (!read_some(input.fd, "blktrace's output", reader)) {
            break;
        }
        // The kernel begins each trace with an event of its own.
        if (!std::exchange(has_begun, true) && !duration) {
            fmt::print(stderr, "tracing {} until Ctrl-C\n", device.name);
        }
    }
    reader.end_input();
    static_cast<void>(interruptions.take());
    return tracer.finish();
}

void read_blktrace(const std::string& path, TraceReader& reader) {
    const Fd found = open_at(AT_FDCWD, path, O_PATH);
    if (!S_ISDIR(stat_of(found.get()).st_mode)) {
        return read_file(path, reader);
    }
    bool has_any = false;
    for (const DirectoryEntry& entry : list_directory(found.get())) {
        if (entry.name.find(".blktrace.") != std::string::npos) {
            read_file(join_path(path, entry.name), reader);
            has_any = true;
        }
    }
    if (!has_any) {
        throw Error(ENOENT, fmt::format("{} has no file called NAME.blktrace.N", quote(path)));
    }
}

}  // namespace qufs::cli
