// SPDX-License-Identifier: GPL-2.0-only
// qufsd: the daemon of one mount. It keeps nothing that a crash could lose, so any signal that ends
// a process is a safe way to stop it.
#include <fmt/core.h>
#include <getopt.h>
#include <sys/resource.h>
#include <syslog.h>
#define SD_JOURNAL_SUPPRESS_LOCATION
#include <systemd/sd-journal.h>

#include <array>
#include <csignal>

#include "io/error.hpp"
#include "io/log_file.hpp"
#include "io/text.hpp"
#include "kernel/netlink.hpp"
#include "kernel/pool.hpp"
#include "mount/isolate.hpp"
#include "mount/launch.hpp"
#include "mount/options.hpp"

namespace qufs {
namespace {

constexpr int kExitUsage = 2;

constexpr const char* kUsage =
    "usage: qufsd [--foreground] MOUNTPOINT\n"
    "Starts the daemon of a qufs mount whose daemon has died. mount.qufs starts the first.\n"
    "\nexample: qufsd /srv/work\n";

struct Arguments {
    std::string mount_point;
    bool foreground = false;
    // From start_daemon(): which mount, a way to it while it is detached, and whom to tell.
    std::optional<dev_t> device;
    std::string via;
    Fd ready_pipe;
};

// When systemd restarts the daemon, `via` leads nowhere, or to something else.
Fd open_mount(const Arguments& arguments) {
    Fd root(::open(arguments.via.c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC));
    if (root && device_of_mount(root.get()) == arguments.device) {
        return root;
    }
    root = mount::open_mount_point(arguments.mount_point);
    if (arguments.device && device_of_mount(root.get()) != arguments.device) {
        throw Error(ENODEV,
                    fmt::format("another mount is now at {}", quote(arguments.mount_point)));
    }
    return root;
}

// A reply of 256 answers holds several descriptors for each.
void raise_descriptor_limit() {
    constexpr rlim_t kWanted = 1 << 20;
    rlimit limit{kWanted, kWanted};
    if (::setrlimit(RLIMIT_NOFILE, &limit) < 0 && ::getrlimit(RLIMIT_NOFILE, &limit) == 0) {
        limit.rlim_cur = limit.rlim_max;
        ::setrlimit(RLIMIT_NOFILE, &limit);
    }
    // Once there are threads, each doubling of the table waits for an RCU grace period.
    constexpr int kRoom = 2047;
    const Fd highest(::fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, kRoom));
}

void run_daemon(Arguments& arguments, Logger& log) {
    static_cast<void>(std::signal(SIGPIPE, SIG_IGN));
    static_cast<void>(std::signal(SIGXFSZ, SIG_IGN));
    ::umask(077);
    raise_descriptor_limit();

    Fd root = open_mount(arguments);
    const kernel::MountStatus status = kernel::query_status(root.get());
    kernel::Channel channel(root.get());
    root.reset();

    const auto option = [&](const char* key) {
        return mount::reported_option(status.options, key);
    };
    service::Options options{.lower = channel.take_lower(),
                             .source = status.source,
                             .cache = option("cache"),
                             .library_directory = policy::default_library_directory(),
                             .system_root = "",
                             .is_new_mount = status.rules == 0,
                             .history = {.on = option("history") != "off",
                                         .strict = option("durability") == "strict",
                                         .store = option("store").value_or("")},
                             .views_for_admin = option("views") == "admin",
                             .place = {}};
    options.place = state::locate(options.lower.get(), options.history.store);
    options.history.store = service::store_of(options.place, options.history.on);
    mount::isolate({options.library_directory + "/policies", options.cache.value_or("/"),
                    option("store").value_or("/"),
                    options.history.store.empty() ? "/" : options.history.store});

    // Declared after the channel, so that the lower is free by the time umount returns.
    service::Service service(std::move(options), channel, log);
    log.info(fmt::format("process {} serves {} at {}", ::getpid(), quote(status.source),
                         quote(arguments.mount_point)));
    mount::announce_ready(std::move(arguments.ready_pipe));
    kernel::serve(channel, service, log);
    log.info("unmounted");
}

// In the journal, QUFS_MOUNT selects one mount's lines across mounts and boots.
void log_to_system(Severity severity, const std::string& mount_point, std::string_view line) {
    constexpr std::array kPriorities{LOG_ERR, LOG_WARNING, LOG_INFO};
    const int priority = kPriorities.at(static_cast<size_t>(severity));
    const std::string message = fmt::format("{}: {}", mount_point, line);
    if (::access("/run/systemd/journal/socket", F_OK) == 0) {
        ::sd_journal_send("MESSAGE=%s", message.c_str(), "PRIORITY=%d", priority,
                          "SYSLOG_FACILITY=%d", LOG_FAC(LOG_DAEMON), "SYSLOG_IDENTIFIER=qufsd",
                          "QUFS_MOUNT=%s", mount_point.c_str(), nullptr);
    } else {
        ::openlog("qufsd", LOG_PID, LOG_DAEMON);
        ::syslog(priority, "%s", message.c_str());
    }
}

int run_in_foreground(Arguments& arguments) {
    LogFile file(log_path(arguments.device ? *arguments.device
                                           : device_of_mount(open_mount(arguments).get())));
    const std::string prefix = printable(arguments.mount_point);
    Logger log([&](Severity severity, std::string_view line) {
        file.write(severity, line);
        log_to_system(severity, prefix, line);
        if (!arguments.device) {
            fmt::print(stderr, "qufsd: {}\n", line);
        }
    });
    try {
        run_daemon(arguments, log);
        return EXIT_SUCCESS;
    } catch (const std::exception& error) {
        log.error(error.what());
        return EXIT_FAILURE;
    }
}

void restart(const std::string& mount_point) {
    const Fd root = mount::open_mount_point(mount_point);
    if (::geteuid() != 0) {
        throw Error(EPERM, "starting a daemon needs CAP_SYS_ADMIN; run it as root");
    }
    mount::start_daemon(root.get(), path_of(root.get()), mount::Log::continued);
}

int run(int argc, char** argv) {
    constexpr auto kOptions = std::to_array<option>({{"foreground", no_argument, nullptr, 'f'},
                                                     {"help", no_argument, nullptr, 'h'},
                                                     {"device", required_argument, nullptr, 'd'},
                                                     {"via", required_argument, nullptr, 'v'},
                                                     {"ready-fd", required_argument, nullptr, 'r'},
                                                     {}});
    Arguments arguments;
    int letter = 0;
    while ((letter = ::getopt_long(argc, argv, "fh", kOptions.data(), nullptr)) >= 0) {
        switch (letter) {
            case 'f':
                arguments.foreground = true;
                break;
            case 'd':
                arguments.device = parse_number<dev_t>(optarg);
                break;
            case 'v':
                arguments.via = optarg;
                break;
            case 'r':
                arguments.ready_pipe.reset(parse_number<int>(optarg).value_or(-1));
                checked(::fcntl(arguments.ready_pipe.get(), F_SETFD, FD_CLOEXEC), "--ready-fd");
                break;
            default:
                fmt::print(letter == 'h' ? stdout : stderr, "{}", kUsage);
                return letter == 'h' ? EXIT_SUCCESS : kExitUsage;
        }
    }
    if (argc - optind != 1) {
        fmt::print(stderr, "{}", kUsage);
        return kExitUsage;
    }
    arguments.mount_point = argv[optind];
    if (arguments.foreground) {
        return run_in_foreground(arguments);
    }
    restart(arguments.mount_point);
    return EXIT_SUCCESS;
}

}  // namespace
}  // namespace qufs

int main(int argc, char** argv) {
    try {
        return qufs::run(argc, argv);
    } catch (const std::exception& error) {
        fmt::print(stderr, "qufsd: {}\n", error.what());
        return EXIT_FAILURE;
    }
}
