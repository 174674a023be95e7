// SPDX-License-Identifier: GPL-2.0-only
// A program needs to open libraries, and its input and output by name, so seccomp alone cannot
// confine it. It gets a root that holds nothing else, and a user id that no other process has.
#include "policy/worker/jail.hpp"

#include <fmt/core.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/resource.h>

#include <array>
#include <filesystem>

#include "io/error.hpp"
#include "io/file.hpp"
#include "policy/worker/channel.hpp"
#include "policy/worker/sandbox.hpp"

namespace qufs::policy {
namespace {

namespace fs = std::filesystem;

// With a process id added, this is in a range that neither accounts nor containers are given.
constexpr unsigned kFirstId = 0x70000000;
constexpr int kNiceness = 10;
constexpr const char* kAction = "cannot be confined";
constexpr const char* kNewRoot = "/dev";  // any directory that is sure to exist, and is not needed
constexpr std::array kVisible{
    "/lib",           "/lib64",           "/usr/lib",         "/usr/lib64",
    "/usr/local/lib", "/etc/ld.so.cache", "/etc/alternatives"};

void show(const fs::path& path) {
    const fs::path place = kNewRoot + path.native();
    fs::create_directories(fs::is_directory(path) ? place : place.parent_path());
    if (!fs::is_directory(path)) {
        static_cast<void>(open_at(AT_FDCWD, place, O_WRONLY | O_CREAT, 0));
    }
    checked(::mount(path.c_str(), place.c_str(), nullptr, MS_BIND, nullptr), kAction);
    checked(::mount(nullptr, place.c_str(), nullptr,
                    MS_REMOUNT | MS_BIND | MS_RDONLY | MS_NOSUID | MS_NODEV, nullptr),
            kAction);
}

void change_root() {
    ::umask(022);
    checked(::unshare(CLONE_NEWNS), kAction);
    checked(::mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr), kAction);
    checked(::mount("jail", kNewRoot, "tmpfs", MS_NOSUID | MS_NODEV, "mode=755,size=64k"), kAction);
    for (const char* path : kVisible) {
        if (fs::exists(path)) {
            show(path);
        }
    }
    const fs::path processes = fs::path(kNewRoot) / "proc";
    fs::create_directory(processes);
    checked(::mount("proc", processes.c_str(), "proc", MS_NOSUID | MS_NODEV | MS_NOEXEC | MS_RDONLY,
                    "hidepid=invisible,subset=pid"),
            kAction);
    checked(::chroot(kNewRoot), kAction);
}

[[noreturn]] void run(std::uint64_t memory_bytes, std::uint64_t output_bytes) {
    die_with(kLifelineFd);
    std::optional<Received> received = receive_from_engine();
    // They take the lowest free numbers.
    if (!received || received->descriptors.size() != 2 ||
        received->descriptors[0].get() != kInputFd || received->descriptors[1].get() != kOutputFd) {
        throw Error(EPROTO, "did not receive its files");
    }
    Request request = decode<Request>(received->bytes);
    std::vector<char*> arguments;
    arguments.reserve(request.command.size() + 1);
    for (std::string& word : request.command) {
        arguments.push_back(word.data());
    }
    arguments.push_back(nullptr);
    std::string arenas = "MALLOC_ARENA_MAX=2";  // each one takes 64 MiB of the address space
    const std::array<char*, 2> environment{arenas.data(), nullptr};

    if (::geteuid() == 0) {
        change_root();
    }
    ::setpriority(PRIO_PROCESS, 0, kNiceness);
    drop_privileges(kFirstId + ::getpid(), memory_bytes, output_bytes);
    checked(::dup2(kChannelFd, STDERR_FILENO), kAction);
    allow_only_a_program();
    ::execveat(kLibraryFd, "", arguments.data(), environment.data(), AT_EMPTY_PATH);
    throw_errno("cannot be started");
}

}  // namespace

void become_program(const char* memory_bytes, const char* output_bytes) noexcept {
    try {
        run(std::stoull(memory_bytes), std::stoull(output_bytes));
    } catch (const std::exception& error) {
        const std::string_view cause = error.what();
        [[maybe_unused]] const ssize_t sent = ::write(kChannelFd, cause.data(), cause.size());
    }
    ::_exit(1);
}

}  // namespace qufs::policy
