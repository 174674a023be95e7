// SPDX-License-Identifier: GPL-2.0-only
#include "site.hpp"

#include <sys/mman.h>
#include <sys/mount.h>
#include <unistd.h>

#include <array>
#include <cstdio>
#include <sstream>

#include "io/error.hpp"

namespace qufs::test {

namespace {

constexpr const char* link_protection = "/proc/sys/fs/protected_hardlinks";

}  // namespace

Site::Site(LowerType type, Placement placement)
    : restore_link_protection(
          [before = read_file(link_protection)] { write_file(link_protection, before); }),
      lower(type),
      mount(lower, placement) {
    write_file(link_protection, "0");
    ::umask(0);
    checked(::chmod(mount.path().c_str(), 0777), "opening the root to all");
}

void Site::put(const Path& name, const std::string& content) const {
    std::filesystem::create_directories((mount / name).parent_path());
    write_file(mount / name, content, 0666);
}

void Site::add_rule(const std::string& directory, const std::string& glob,
                    const std::string& policy, const Names& settings) const {
    Command command{"rule", "add", directory, glob, policy};
    command.insert(command.end(), settings.begin(), settings.end());
    mount.qufs(command);
}

void Site::protect(const std::string& directory) const {
    add_rule(directory, "*.env", "redact", {"trust-user=root", "trust-user=trusted"});
}

void Site::make_qufile(const std::string& name, const std::map<std::string, std::string>& files,
                       const Names& cases) const {
    const Path container = mount / (name + ".quFile");
    std::filesystem::create_directories(container.parent_path());
    checked(::mkdir(container.c_str(), 0777), "making " + container.string());
    for (const auto& [file, content] : files) {
        write_file(container / file, content, 0666);
    }
    std::string policy = "version = 1\npolicy = \"select\"\n[settings]\ncase = [\n";
    for (const std::string& words : cases) {
        policy += "  '" + words + "',\n";
    }
    write_file(container / ".policy.new", policy + "]\n", 0644);
    std::filesystem::rename(container / ".policy.new", container / ".policy");
}

Report Site::report(Command arguments, const User& user) const {
    arguments.emplace_back("--json");
    return Report(mount.qufs(arguments, user));
}

std::string Site::read(const User& user, const Path& name) const {
    const ActingAs scope(user);
    return content_of(mount / name);
}

Names Site::list(const User& user, const Path& name) const {
    const ActingAs scope(user);
    return list_names(mount / name);
}

std::string result_of(long result) {
    if (result >= 0) {
        return "ok";
    }
    const char* name = ::strerrorname_np(errno);
    return name != nullptr ? name : "errno " + std::to_string(errno);
}

std::string content_of(const Path& path) {
    const Fd file(::open(path.c_str(), O_RDONLY | O_CLOEXEC));
    return file ? content_of(file.get()) : result_of(-1);
}

std::string content_of(int descriptor) {
    std::string content;
    std::array<char, 16384> buffer;
    for (;;) {
        const ssize_t count =
            ::pread(descriptor, buffer.data(), buffer.size(), static_cast<off_t>(content.size()));
        if (count <= 0) {
            return count == 0 ? content : result_of(count);
        }
        content.append(buffer.data(), static_cast<size_t>(count));
    }
}

std::string mapped_content_of(int descriptor) {
    struct stat status {};
    if (::fstat(descriptor, &status) < 0) {
        return result_of(-1);
    }
    const auto size = static_cast<size_t>(status.st_size);
    void* bytes = ::mmap(nullptr, size, PROT_READ, MAP_SHARED, descriptor, 0);
    if (bytes == MAP_FAILED) {
        return result_of(-1);
    }
    std::string content(static_cast<const char*>(bytes), size);
    ::munmap(bytes, size);
    return content;
}

std::string try_open(const Path& path, int flags) {
    const Fd file(::open(path.c_str(), flags | O_CLOEXEC, 0666));
    return result_of(file.get());
}

std::string try_write(const Path& path, const std::string& content) {
    const Fd file(::open(path.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0666));
    return result_of(file ? ::write(file.get(), content.data(), content.size()) : -1);
}

std::string try_rename(const Path& from, const Path& to, unsigned flags) {
    return result_of(::renameat2(AT_FDCWD, from.c_str(), AT_FDCWD, to.c_str(), flags));
}

std::string try_link(const Path& from, const Path& to) {
    return result_of(::linkat(AT_FDCWD, from.c_str(), AT_FDCWD, to.c_str(), AT_SYMLINK_FOLLOW));
}

std::string try_unlink(const Path& path) {
    return result_of(::unlink(path.c_str()));
}

std::string try_stat(const Path& path) {
    struct stat status {};
    return result_of(::lstat(path.c_str(), &status));
}

Fd open_file(const Path& path, int flags) {
    const std::string action = "opening " + path.string();
    return Fd(checked(::open(path.c_str(), flags | O_CLOEXEC, 0666), action));
}

struct stat status_of(const Path& path) {
    struct stat status {};
    if (::lstat(path.c_str(), &status) < 0) {
        const int code = errno;
        throw_errno("stat of " + path.string(), code);
    }
    return status;
}

User stranger(unsigned number) {
    return {"stranger", 100000 + number, 100000, {}};
}

Names lines_with(const std::string& text, const std::string& word) {
    Names found;
    std::istringstream lines(text);
    for (std::string line; std::getline(lines, line);) {
        if (line.find(word) != std::string::npos) {
            found.push_back(line);
        }
    }
    return found;
}

BindMount::BindMount(const Path& source) : path_(scratch_directory()) {
    const std::string action = "bind-mounting " + source.string();
    checked(::mount(source.c_str(), path_.c_str(), nullptr, MS_BIND, nullptr), action);
}

BindMount::~BindMount() {
    CHECK(result_of(::umount(path_.c_str())) == "ok");
}

}  // namespace qufs::test
