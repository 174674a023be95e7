// SPDX-License-Identifier: GPL-2.0-only
#include "io/log_file.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include <array>
#include <cstdio>
#include <ctime>

#include "io/path.hpp"

namespace qufs {
namespace {

std::string timestamp() {
    const time_t now = ::time(nullptr);
    tm parts{};
    std::array<char, 32> text{};
    return {text.data(), ::strftime(text.data(), text.size(), "%FT%TZ", ::gmtime_r(&now, &parts))};
}

}  // namespace

std::string log_path(dev_t mount) {
    return fmt::format("/run/qufs/{}:{}.log", major(mount), minor(mount));
}

bool has_syslog() {
    return ::access("/dev/log", F_OK) == 0;
}

LogFile::LogFile(std::string path, size_t size_max) : path_(std::move(path)), size_max_(size_max) {
    open();
}

void LogFile::open() {
    ::mkdir(split_path(path_).directory.c_str(), 0755);
    file_.reset(
        ::open(path_.c_str(), O_WRONLY | O_APPEND | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600));
}

void LogFile::write(Severity severity, std::string_view line) {
    constexpr std::array kLabels{"error", "warning", "info"};
    const std::string record =
        fmt::format("{} {}: {}\n", timestamp(), kLabels.at(static_cast<size_t>(severity)), line);
    struct stat status {};
    if (::fstat(file_.get(), &status) < 0 || status.st_nlink == 0) {
        open();
    } else if (static_cast<size_t>(status.st_size) + record.size() > size_max_) {
        static_cast<void>(::rename(path_.c_str(), (path_ + ".1").c_str()));
        open();
    }
    if (::write(file_.get(), record.data(), record.size()) < 0) {
        file_.reset();
    }
}

}  // namespace qufs
