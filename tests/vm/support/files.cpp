// SPDX-License-Identifier: GPL-2.0-only
#include "support/files.hpp"

#include <sys/utsname.h>

#include <algorithm>
#include <cstdlib>
#include <limits>
#include <thread>
#include <utility>

#include "io/error.hpp"
#include "io/file.hpp"

namespace qufs::test {

std::string read_file(const Path& path) {
    const Fd file = open_at(AT_FDCWD, path, O_RDONLY);
    return read_all(file.get(), std::numeric_limits<int>::max(), path.native());
}

void write_file(const Path& path, std::string_view content, mode_t mode) {
    const Fd file = open_at(AT_FDCWD, path, O_WRONLY | O_CREAT | O_TRUNC, mode);
    write_all(file.get(), content, path.native());
}

std::vector<std::string> list_names(const Path& directory) {
    std::vector<std::string> names;
    for (const auto& entry : std::filesystem::directory_iterator(directory)) {
        names.push_back(entry.path().filename());
    }
    std::sort(names.begin(), names.end());
    return names;
}

Path scratch_directory() {
    // Every fixture starts here, so this keeps a guest test from mounting things on the host.
    if (::access("/run/harness/control", F_OK) != 0) {
        throw Error(EPERM, "guest tests run only in a VM; use `make check-vm`");
    }
    std::string path = "/mnt/XXXXXX";
    if (::mkdtemp(path.data()) == nullptr) {
        throw_errno("make a directory in /mnt");
    }
    checked(::chmod(path.c_str(), 0755), "chmod " + path);
    return path;
}

bool eventually(const std::function<bool()>& condition, std::chrono::seconds patience) {
    const auto deadline = std::chrono::steady_clock::now() + patience;
    while (!condition()) {
        if (std::chrono::steady_clock::now() > deadline) {
            return condition();
        }
        std::this_thread::sleep_for(std::chrono::milliseconds(10));
    }
    return true;
}

void drop_caches() {
    ::sync();
    write_file("/proc/sys/vm/drop_caches", "3");
}

std::uint64_t setting(const char* name, std::uint64_t otherwise) {
    const char* value = std::getenv(name);
    return value == nullptr || *value == '\0' ? otherwise : std::stoull(value);
}

bool kernel_at_least(int major, int minor) {
    utsname system{};
    checked(::uname(&system), "uname");
    const std::string release = system.release;
    const std::pair running(std::stoi(release), std::stoi(release.substr(release.find('.') + 1)));
    return running >= std::pair(major, minor);
}

}  // namespace qufs::test
