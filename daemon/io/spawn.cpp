// SPDX-License-Identifier: GPL-2.0-only
#include "io/spawn.hpp"

#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>

#include <algorithm>
#include <array>
#include <csignal>

#include "io/error.hpp"

namespace qufs {
namespace {

std::vector<char*> pointers_to(std::vector<std::string>& words) {
    std::vector<char*> pointers(words.size() + 1);
    std::ranges::transform(words, pointers.begin(), [](std::string& word) { return word.data(); });
    return pointers;
}

class Spawner {
  public:
    explicit Spawner(std::string_view failure) : failure_(failure) {
        ::posix_spawn_file_actions_init(&actions_);
        ::posix_spawnattr_init(&attributes_);
    }
    Spawner(const Spawner&) = delete;
    Spawner& operator=(const Spawner&) = delete;
    ~Spawner() {
        ::posix_spawn_file_actions_destroy(&actions_);
        ::posix_spawnattr_destroy(&attributes_);
    }

    pid_t run(Launch& launch) {
        const int end =
            std::max(launch.descriptors.empty() ? 0 : launch.descriptors.rbegin()->first,
                     STDERR_FILENO) +
            1;
        // The copies are out of the way, so that no dup2() overwrites the source of another.
        std::vector<Fd> copies;
        for (const auto& [number, ours] : launch.descriptors) {
            copies.emplace_back(checked(::fcntl(ours, F_DUPFD_CLOEXEC, end), failure_));
            require(::posix_spawn_file_actions_adddup2(&actions_, copies.back().get(), number));
        }
        const sigset_t none{};
        require(::posix_spawnattr_setsigmask(&attributes_, &none));
        require(::posix_spawnattr_setflags(&attributes_, POSIX_SPAWN_SETSIGMASK));
        std::vector<char*> environment;
        if (launch.detached) {
            detach(launch.descriptors, end);
            environment = pointers_to(*launch.detached);
        }
        const std::vector<char*> arguments = pointers_to(launch.words);
        pid_t child = 0;
        require(::posix_spawnp(&child, arguments.front(), &actions_, &attributes_, arguments.data(),
                               launch.detached ? environment.data() : environ));
        return child;
    }

  private:
    void detach(const std::map<int, int>& given, int end) {
        for (int number = 0; number < end; ++number) {
            if (!given.contains(number)) {
                require(number <= STDERR_FILENO
                            ? ::posix_spawn_file_actions_addopen(&actions_, number, "/dev/null",
                                                                 O_RDWR, 0)
                            : ::posix_spawn_file_actions_addclose(&actions_, number));
            }
        }
        require(::posix_spawn_file_actions_addclosefrom_np(&actions_, end));
        require(::posix_spawn_file_actions_addchdir_np(&actions_, "/"));
        sigset_t all{};
        ::sigfillset(&all);
        require(::posix_spawnattr_setsigdefault(&attributes_, &all));
        require(::posix_spawnattr_setflags(
            &attributes_, POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF | POSIX_SPAWN_SETSID));
    }

    void require(int error) const {
        if (error != 0) {
            throw_errno(failure_, error);
        }
    }

    std::string_view failure_;
    posix_spawn_file_actions_t actions_{};
    posix_spawnattr_t attributes_{};
};

}  // namespace

pid_t spawn(Launch launch, std::string_view failure) {
    return Spawner(failure).run(launch);
}

int wait_for(pid_t child) {
    int status = 0;
    checked(TEMP_FAILURE_RETRY(::waitpid(child, &status, 0)), "cannot wait for a program");
    return status;
}

Pipe::Pipe() {
    std::array<int, 2> ends{};
    checked(::pipe2(ends.data(), O_CLOEXEC), "cannot make a pipe");
    reader.reset(ends[0]);
    writer.reset(ends[1]);
}

}  // namespace qufs
