// SPDX-License-Identifier: GPL-2.0-only
// What history and protection cost readers, and programs that make and delete many files.
#include <fmt/format.h>

#include <csignal>
#include <list>
#include <nlohmann/json.hpp>

#include "benchmarks.hpp"
#include "calls.hpp"
#include "io/error.hpp"
#include "io/file.hpp"
#include "stack.hpp"
#include "trial.hpp"

namespace qufs::bench {
namespace {

namespace fs = std::filesystem;

const unsigned rounds = test::setting("QUFS_BENCH_ROUNDS", 3);

struct System {
    const char* name;
    const char* lower;
    const char* options = nullptr;  // of qufs, if it is mounted
    bool stopped = false;           // the daemon, so that kernel threads work only for the module
    bool protects = false;
};

constexpr std::array systems{
    System{"ext4", "ext4"},
    System{"btrfs", "btrfs"},
    System{"NILFS2", "nilfs2"},
    System{"history=off", "ext4", "history=off"},
    System{"qufsd stopped", "ext4", "history=on", true},
    System{"qufs", "ext4", "history=on"},
};
constexpr std::array protections{
    System{"history=off", "ext4", "history=off"},
    System{"history=off, protected", "ext4", "history=off", false, true},
    System{"history=on", "ext4", "history=on"},
    System{"history=on, protected", "ext4", "history=on", false, true},
};
constexpr size_t bare = 0;
constexpr size_t with_history = systems.size() - 1;

struct Job {
    std::string title;
    test::Command command;
    std::string input{};
    test::Command idle;  // starts the same program, and does nothing
    // Throws unless the job did its work. Returns how many versions it must have made, at least.
    std::function<size_t(const Path& tree, const std::string& output)> verify;
};

double process_time(pid_t process) {
    clockid_t clock{};
    timespec time{};
    if (const int error = ::clock_getcpuclockid(process, &clock); error != 0) {
        throw_errno("find a process's clock", error);
    }
    checked(::clock_gettime(clock, &time), "read a process's clock");
    return 1e9 * time.tv_sec + time.tv_nsec;
}

// Only kernel threads have no program. An idle one lives for minutes, longer than a round.
std::map<pid_t, double> kernel_times() {
    std::map<pid_t, double> times;
    for (const std::string& name : test::list_names("/proc")) {
        if (std::isdigit(name[0]) != 0 && try_read("/proc/" + name + "/cmdline") == "") {
            times[std::stoi(name)] =
                std::stod(try_read("/proc/" + name + "/schedstat").value_or("0"));
        }
    }
    return times;
}

double kernel_time_since(std::map<pid_t, double>& before) {
    double sum = 0;
    for (const auto& [thread, time] : kernel_times()) {
        sum += std::max(0.0, time - before[thread]);
    }
    return sum;
}

double cost_of(const test::Command& command, const test::RunOptions& options, std::string& output) {
    const double before = children_time();
    output = test::must_run(command, options);
    return children_time() - before;
}

struct Costs {
    double application = 0;
    double kernel = 0;
    double daemon = 0;
};

Costs run_job(const Job& job, const System& system, const Path& device) {
    const Disk disk(device, system.lower);
    std::optional<test::Mount> mount;
    if (system.options != nullptr) {
        mount.emplace(disk.tree(), test::scratch_directory(), system.options);
    }
    const Path tree = mount ? mount->path() : disk.tree();
    const bool history = mount && std::string_view(system.options) == "history=on";
    const Fd root = open_file(tree, O_DIRECTORY);
    const auto daemon_time = [&] { return mount ? process_time(mount->daemon_pid()) : 0; };
    test::RunOptions options{.user = test::trusted_user, .directory = tree};
    std::string output;
    const double start_up = cost_of(job.idle, options, output);
    if (system.protects) {
        mount->qufs({"rule", "add", ".", "*", "protect"});
    }
    if (history || system.protects) {
        mount->qufs({"sync", "."});
    }
    checked(::syncfs(root.get()), "syncfs");
    if (system.stopped) {
        checked(::kill(mount->daemon_pid(), SIGSTOP), "stop qufsd");
    }

    Costs costs{.daemon = -daemon_time()};
    std::map<pid_t, double> kernel = kernel_times();
    options.input = job.input;
    costs.application = cost_of(job.command, options, output) - start_up;
    if ((history || system.protects) && !system.stopped) {
        mount->qufs({"sync", "."});
    }
    // Writing everything out is done partly by the caller of syncfs().
    costs.kernel = -process_time(::getpid());
    checked(::syncfs(root.get()), "syncfs");
    costs.kernel += process_time(::getpid());
    costs.kernel += kernel_time_since(kernel);
    costs.daemon += daemon_time();

    const size_t versions = job.verify(disk.tree(), output);
    if (system.stopped) {
        checked(::kill(mount->daemon_pid(), SIGCONT), "continue qufsd");
    } else if (history) {
        const auto status = nlohmann::json::parse(mount->qufs({"status", "--json"})).at("history");
        if (status.at("versions") < versions || status.at("lost_versions") != 0) {
            throw Error(EIO, fmt::format("expected {} versions: {}", versions, status.dump()));
        }
    }
    return costs;
}

enum Share : size_t { application, kernel, daemon, total };

Table compare_systems(const Job& job, std::span<const System> compared) {
    Table table{job.title, "thousands of instructions", {}};
    for (const char* name : {"application", "kernel threads and writeback", "qufsd", "all"}) {
        table.rows.push_back({name, std::vector<Samples>(compared.size())});
    }
    const Path device = new_ram_disk();
    // Loads the programs from the host.
    run_job(job, systems[bare], device);
    for (size_t column = 0; column < compared.size(); ++column) {
        table.columns.emplace_back(compared[column].name);
        for (unsigned round = 0; round < rounds; ++round) {
            const Costs costs = run_job(job, compared[column], device);
            const std::array shares{costs.application, costs.kernel, costs.daemon,
                                    costs.application + costs.kernel + costs.daemon};
            for (size_t share = 0; share < shares.size(); ++share) {
                table.rows[share].cells[column].push_back(shares.at(share) / 1000);
            }
        }
    }
    return table;
}

Report judge(const Job& job, Share share, double limit) {
    Table table = compare_systems(job, systems);
    Row& row = table.rows[share];
    row.targets.push_back({fmt::format("{}x ext4", limit), row.ratio(with_history, bare), limit});
    return {table};
}

Table judge_protection(const Job& job, double limit) {
    Table table = compare_systems(job, protections);
    Row& row = table.rows[total];
    row.targets = {{fmt::format("{}x, history=off", limit), row.ratio(1, 0), limit},
                   {fmt::format("{}x, history=on", limit), row.ratio(3, 2), limit}};
    return table;
}

size_t count_files(const Path& tree) {
    return std::ranges::count_if(fs::recursive_directory_iterator(tree),
                                 [](const auto& entry) { return entry.is_regular_file(); });
}

void read_files(Trial& trial) {
    const std::string path = "a/b/c/small";
    Block small(4 * kib);
    trial.repeat("stat", [&](size_t) { stat_file(path, 4 * kib); });
    trial.repeat("open, read 4 KiB, close", [&](size_t) { small.read_back(path); });
    for (const std::string name : {"small", "large"}) {
        const size_t size = name == "small" ? 4 * kib : 128 * kib;
        const Fd file = open_file("a/b/c/" + name, O_RDONLY);
        Block block(size);
        trial.repeat(fmt::format("read {} KiB", size / kib),
                     [&](size_t) { block.read(file, name, 0, 1); });
    }
    const std::string listed = "a/b/c/list";
    trial.repeat("list 100 names", [&](size_t) { list_directory(listed, 100); });
}

Job postmark() {
    constexpr size_t files = 500;
    return {.title = "postmark, 500 files and 2,000 transactions",
            .command = {"postmark"},
            .input = fmt::format("set number {}\nset transactions 2000\nrun\nquit\n", files),
            .idle = {"postmark"},
            .verify = [](const Path&, const std::string& output) {
                if (output.find("Creation alone: 500 files") == std::string::npos ||
                    output.find("Error") != std::string::npos) {
                    throw Error(EIO, "postmark failed:\n" + output);
                }
                return files;
            }};
}

// Short C files with few headers are a hard case: little work goes into each file that is written.
Job compile() {
    const std::vector<std::string> programs{"enough", "fitblk", "gun", "minigzip"};
    std::string script;
    for (const std::string& name : programs) {
        script += fmt::format(
            "gcc -O2 -w -MD -c /usr/share/doc/zlib1g-dev/examples/{0}.c\ngcc -o {0} {0}.o -lz\n",
            name);
    }
    return {.title = "Compiling and linking four of zlib's example programs",
            .command = {"sh", "-ec", script},
            .idle = {"sh", "-c", ":"},
            .verify = [programs](const Path& tree, const std::string&) {
                for (const std::string& name : programs) {
                    checked(::access((tree / name).c_str(), X_OK), "find " + name);
                }
                return 3 * programs.size();
            }};
}

// The second of two against the first.
Report count_reads(std::span<const System> pair, double limit) {
    std::list<Disk> disks;
    std::list<test::Mount> mounts;
    std::vector<Subject> subjects;
    Table table{"Reading", "instructions per operation", {}};
    for (const System& system : pair) {
        table.columns.emplace_back(system.name);
        const Disk& disk = disks.emplace_back(new_ram_disk());
        const test::Mount& mount =
            mounts.emplace_back(disk.tree(), test::scratch_directory(), system.options);
        {
            // Through the mount, so that every file has a history.
            const test::ActingAs owner(test::trusted_user);
            fs::create_directories(mount / "a/b/c/list");
            Block(4 * kib).create(mount / "a/b/c/small");
            Block(128 * kib).create(mount / "a/b/c/large");
            for (const std::string& name : numbered("a/b/c/list/", 100)) {
                open_file(mount / name, O_WRONLY | O_CREAT);
            }
        }
        if (system.protects) {
            mount.qufs({"rule", "add", ".", "*", "protect"});
        }
        if (&system == &pair.back()) {
            mount.qufs({"sync", "."});
        }
        subjects.push_back({mount.path(), read_files});
    }
    ::sync();
    table.rows = measure(by_instructions, subjects);
    for (Row& row : table.rows) {
        row.targets.push_back({fmt::format("{}x history=off", limit), row.ratio(1, 0), limit});
    }
    return {table};
}

}  // namespace

Report count_history_reads() {
    return count_reads(std::array{protections[0], protections[2]}, 1.01);
}

Report count_sealed_reads() {
    return count_reads(std::array{protections[0], protections[1]}, 1);
}

Report count_untar() {
    const Path archive = test::scratch_directory() / "source.tar";
    const Path empty = archive.parent_path() / "empty.tar";
    test::must_run({"tar", "-cf", archive, "-C", "/usr/include", "linux"});
    test::must_run({"tar", "-cf", empty, "-T", "/dev/null"});
    const size_t files = count_files("/usr/include/linux");
    return judge({.title = fmt::format("Unpacking {} source files", files),
                  .command = {"tar", "-xf", archive},
                  .idle = {"tar", "-xf", empty},
                  .verify =
                      [&](const Path& tree, const std::string&) {
                          expect("the count of files in", tree, count_files(tree / "linux"), files);
                          return files;
                      }},
                 application, 1.5);
}

Report count_postmark() {
    return judge(postmark(), application, 1.6);
}

Report count_compile() {
    return judge(compile(), total, 1.01);
}

Report count_protected_work() {
    return {judge_protection(compile(), 1.03), judge_protection(postmark(), 1.2)};
}

}  // namespace qufs::bench
