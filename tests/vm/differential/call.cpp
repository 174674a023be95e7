// SPDX-License-Identifier: GPL-2.0-only
#include "call.hpp"

#include <fcntl.h>
#include <sys/mman.h>

#include <algorithm>
#include <climits>

#include "io/error.hpp"

namespace qufs::differential {

Tools::Tools() : scratch(checked(memfd_create("scratch", MFD_CLOEXEC), "memfd_create")) {
    std::array<int, 2> ends{};
    checked(pipe2(ends.data(), O_NONBLOCK | O_CLOEXEC), "pipe");
    pipe_read.reset(ends[0]);
    pipe_write.reset(ends[1]);
    checked(fcntl(ends[1], F_SETPIPE_SZ, 2 * kTransferMax), "grow a pipe");
    Random random(1);
    std::ranges::generate(noise, [&] { return static_cast<char>(random.next()); });
}

void Trace::clear() {
    paths.clear();
    arguments.clear();
    outcome.clear();
}

std::string Call::name(Likely likely) {
    if (likely == Likely::anything || random_.percent(6)) {
        likely = random_.pick({Likely::file, Likely::file, Likely::directory, Likely::link});
    }
    if (random_.below(200) == 0) {
        const std::size_t length = NAME_MAX + random_.below(2);
        return std::string(length - tools_.suffix.size(), 'n') + tools_.suffix;
    }
    switch (likely) {
        case Likely::directory:
            return random_.pick({"d", "e"}) + tools_.suffix;
        case Likely::link:
            return random_.pick({"l", "m"}) + tools_.suffix;
        default:
            // With no rule and no container, a name that looks like a view is an ordinary one.
            return random_.pick({"f", "g.txt", "h~", ".env", "x.quFile.raw", "\xff \n"}) +
                   tools_.suffix;
    }
}

Path Call::path(Likely likely) {
    Path path{side_.root.get(), {}};
    if (relative_ && random_.percent(10)) {
        path.base = directory_slot().get();
    }
    for (int depth = random_.pick({0, 0, 0, 0, 0, 1, 1, 1, 1, 2}); depth > 0; --depth) {
        path.text += name(Likely::directory);
        path.text += random_.percent(4) ? "/../" : "/";
    }
    path.text += name(likely);
    if (random_.percent(2)) {
        path.text += random_.pick({"/", "/."});
    }
    trace_.paths.append(" '").append(path.text).append("'");
    return path;
}

Fd& Call::file_slot() {
    return side_.files.at(note("file", random_.below(side_.files.size())));
}

Fd& Call::directory_slot() {
    return side_.directories.at(note("directory", random_.below(side_.directories.size())));
}

mode_t Call::mode() {
    const mode_t access = random_.percent(70) ? 0777 : random_.below(01000) | 0400;
    return note("mode", access | (random_.percent(25) ? random_.below(8) << 9U : 0));
}

off_t Call::offset() {
    const std::size_t block = random_.below(random_.percent(90) ? 4 : 64);
    const std::size_t within = random_.percent(55) ? 0 : random_.below(kBlock);
    return note("offset", static_cast<off_t>(block * kBlock + within));
}

std::size_t Call::length() {
    const std::size_t limit = random_.percent(96) ? 2 * kBlock : kTransferMax;
    const std::size_t blocks = random_.below(limit / kBlock) + 1;
    if (random_.percent(2)) {
        return note("length", 0U);
    }
    return note("length", random_.percent(45) ? blocks * kBlock : random_.below(limit));
}

std::span<char> Call::data() {
    const std::size_t start = std::size_t{512} * random_.below(kTransferMax / 512);
    return std::span(tools_.noise).subspan(start, length());
}

std::span<char> Call::space() {
    return std::span(tools_.buffer).first(length());
}

void Call::received(std::string_view name, std::int64_t count) {
    if (result(name, count)) {
        outcome().add_bytes("bytes", {tools_.buffer.data(), static_cast<std::size_t>(count)});
    }
}

void Call::stat(int base, const char* path, int flags) {
    struct statx status {};
    if (result("statx", statx(base, path, flags, STATX_BASIC_STATS, &status))) {
        outcome().add_logical(status);
    }
}

void Call::glance(int descriptor) {
    if (random_.percent(30)) {
        stat(descriptor, "", AT_EMPTY_PATH);
    }
}

void Call::glance(const Path& path) {
    if (random_.percent(30)) {
        stat(path.base, path.c_str(), AT_SYMLINK_NOFOLLOW);
    }
}

std::string proc_path(int descriptor) {
    return "/proc/self/fd/" + std::to_string(descriptor);
}

std::string proc_path(const Path& path) {
    return proc_path(path.base) + "/" + path.text;
}

}  // namespace qufs::differential
