// SPDX-License-Identifier: GPL-2.0-only
#include "mount/launch.hpp"

#include <fmt/core.h>
#include <sys/sysmacros.h>
#include <systemd/sd-daemon.h>

#include <vector>

#include "io/error.hpp"
#include "io/file.hpp"
#include "io/log_file.hpp"
#include "io/mount_table.hpp"
#include "io/path.hpp"
#include "io/spawn.hpp"
#include "io/text.hpp"

namespace qufs::mount {
namespace {

using Command = std::vector<std::string>;

constexpr int kReadyDescriptor = 3;

pid_t start(Command command, std::map<int, int> descriptors = {}) {
    const std::string failure = "cannot run " + quote(command.front());
    return spawn({std::move(command), std::move(descriptors), Command()}, failure);
}

bool succeeded(pid_t child) {
    try {
        return wait_for(child) == 0;
    } catch (const Error&) {
        return false;  // our caller ignores SIGCHLD
    }
}

// A service starts in systemd's mount namespace, and must find the mount there when it restarts.
bool systemd_sees_our_mounts() {
    struct stat ours {};
    struct stat theirs {};
    return ::sd_booted() > 0 && ::stat("/proc/self/ns/mnt", &ours) == 0 &&
           ::stat("/proc/1/ns/mnt", &theirs) == 0 && ours.st_ino == theirs.st_ino;
}

// Without default dependencies, the service can start before local-fs.target, and at shutdown it
// outlives the users of its mount. systemd-run needs no message bus, and waits for readiness.
bool start_service(const Command& daemon, dev_t device, const std::string& mount_point) {
    Command command{"systemd-run",
                    "--collect",
                    "--no-ask-password",
                    fmt::format("--unit=qufsd-{}:{}", major(device), minor(device)),
                    fmt::format("--description=qufs daemon for {}", printable(mount_point)),
                    "--service-type=notify",
                    "--property=DefaultDependencies=no",
                    "--property=IgnoreOnIsolate=yes",
                    "--property=Restart=on-abnormal",
                    "--property=OOMPolicy=continue",
                    "--",
                    daemon.front()};
    for (auto word = daemon.begin() + 1; word != daemon.end(); ++word) {
        command.emplace_back();
        for (const char character : *word) {
            command.back().append(character == '$' ? 2 : 1, character);  // not a variable
        }
    }
    try {
        return succeeded(start(command));
    } catch (const Error&) {
        return false;  // systemd-run is not installed
    }
}

bool start_directly(Command daemon) {
    Pipe ready;
    daemon.insert(daemon.begin() + 1, fmt::format("--ready-fd={}", kReadyDescriptor));
    const pid_t child = start(daemon, {{kReadyDescriptor, ready.writer.get()}});
    ready.writer.reset();
    char byte = 0;
    if (::read(ready.reader.get(), &byte, 1) == 1) {
        return true;
    }
    succeeded(child);
    return false;
}

// The last error that the log has gained since it read as given, if any.
std::string logged_error(const std::string& path, const std::string& before) {
    constexpr std::string_view kLabel = "Z error: ";
    std::string log = try_read(path).value_or("");
    if (log.starts_with(before)) {
        log.erase(0, before.size());
    }
    std::string_view last;
    for (const std::string_view line : split(log, "\n")) {
        if (const size_t label = line.find(kLabel); label != std::string_view::npos) {
            last = line.substr(label + kLabel.size());
        }
    }
    return std::string(last);
}

void throw_logged_error(const std::string& path, const std::string& before) {
    if (const std::string error = logged_error(path, before); !error.empty()) {
        throw Error(EIO, error);
    }
}

// A daemon serves live files even if it cannot keep history, and nobody should rely on that
// unaware.
void warn_of_logged_error(const std::string& path, const std::string& before) {
    if (const std::string error = logged_error(path, before); !error.empty()) {
        fmt::print(stderr, "qufs: warning: {}\n", error);
    }
}

}  // namespace

Fd open_mount_point(const std::string& path) {
    Fd root = open_at(AT_FDCWD, path, O_PATH | O_DIRECTORY);
    const std::optional<MountEntry> entry = mount_of(root.get());
    if (!entry || entry->type != "qufs" || entry->point != path_of(root.get())) {
        throw Error(EMEDIUMTYPE, fmt::format("{} is not a qufs mount point", quote(path)));
    }
    return root;
}

void start_daemon(int root, const std::string& mount_point, Log log) {
    const dev_t device = device_of_mount(root);
    const std::string log_file = log_path(device);
    if (log == Log::fresh) {
        static_cast<void>(::rename(log_file.c_str(), (log_file + ".1").c_str()));
    }
    const std::string before = try_read(log_file).value_or("");
    const Command daemon{join_path(install_prefix(), "sbin/qufsd"),
                         "--foreground",
                         fmt::format("--device={}", device),
                         fmt::format("--via=/proc/{}/fd/{}", ::getpid(), root),
                         "--",
                         mount_point};

    if (systemd_sees_our_mounts()) {
        if (start_service(daemon, device, mount_point)) {
            warn_of_logged_error(log_file, before);
            return;
        }
        throw_logged_error(log_file, before);  // with none, it was systemd that failed
    }
    if (!start_directly(daemon)) {
        throw_logged_error(log_file, before);
        throw Error(EIO, fmt::format("qufsd ended before it was ready, and left no reason in {}",
                                     log_file));
    }
    warn_of_logged_error(log_file, before);
}

void mount_clones(const std::string& mount_point) {
    const std::string program = join_path(install_prefix(), "bin/qufs");
    if (!succeeded(start({program, "clones", "mount", "--", mount_point}))) {
        fmt::print(stderr,
                   "qufs: warning: some clones are not mounted; to see why, run \"qufs clones "
                   "mount\" on {}\n",
                   quote(mount_point));
    }
}

void announce_ready(Fd ready_pipe) {
    if (ready_pipe) {
        write_all(ready_pipe.get(), "\n", "the readiness pipe");
    }
    ::sd_notify(0, "READY=1");
}

}  // namespace qufs::mount
