// SPDX-License-Identifier: GPL-2.0-only
#include "simulation/synced_files.hpp"

#include <random>

#include "io/file.hpp"

namespace qufs::test {
namespace {

constexpr size_t kSectorBytes = 512;
constexpr size_t kPageBytes = 4096;

SyncedFiles* watcher = nullptr;

std::vector<std::string> files_in(int directory) {
    std::vector<std::string> names;
    for (const DirectoryEntry& entry : list_directory(directory)) {
        if (S_ISREG(stat_at(directory, entry.name).value().st_mode)) {
            names.push_back(entry.name);
        }
    }
    return names;
}

std::string contents_of(const Fd& file) {
    std::string bytes(stat_of(file.get()).st_size, '\0');
    bytes.resize(read_at(file.get(), 0, bytes, "a state file"));
    return bytes;
}

}  // namespace

SyncedFiles::SyncedFiles(int directory, std::function<void()> before_sync)
    : directory_(directory), before_sync_(std::move(before_sync)) {
    for (const std::string& name : files_in(directory_)) {
        note(name);
    }
    watcher = this;
}

SyncedFiles::~SyncedFiles() {
    watcher = nullptr;
}

void SyncedFiles::note(const std::string& name) {
    Fd file = open_at(directory_, name, O_RDONLY);
    Durable& durable = files_[stat_of(file.get()).st_ino];
    durable.bytes = contents_of(file);
    durable.file = std::move(file);
}

void SyncedFiles::sync(int descriptor) {
    const struct stat synced = stat_of(descriptor);
    for (const std::string& name : files_in(directory_)) {
        const struct stat status = stat_at(directory_, name).value();
        if (status.st_dev == synced.st_dev && status.st_ino == synced.st_ino) {
            before_sync_();
            note(name);
        }
    }
}

bool SyncedFiles::after_power_cut(int directory, uint64_t seed) const {
    std::mt19937_64 random(seed);
    bool lost = false;
    for (const std::string& name : files_in(directory_)) {
        const Fd file = open_at(directory_, name, O_RDONLY);
        const std::string now = contents_of(file);
        const auto durable = files_.find(stat_of(file.get()).st_ino);
        std::string bytes = durable == files_.end() ? "" : durable->second.bytes;
        if (random() % 4 != 0) {
            bytes.resize(now.size());
        }
        const uint64_t kept_of_8 = random() % 2 == 0 ? 8 : random() % 8;
        const size_t unit = random() % 2 == 0 ? kSectorBytes : kPageBytes;
        const size_t end = std::min(bytes.size(), now.size());
        for (size_t at = 0; at < end && kept_of_8 > 0; at += unit) {
            if (random() % 8 < kept_of_8) {
                now.copy(&bytes[at], std::min(unit, end - at), at);
            }
        }
        lost = lost || bytes != now;
        write_all(open_at(directory, name, O_WRONLY | O_CREAT | O_EXCL, 0600).get(), bytes, name);
    }
    return lost;
}

}  // namespace qufs::test

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)
extern "C" int fsync(int descriptor) {
    if (qufs::test::watcher != nullptr) {
        qufs::test::watcher->sync(descriptor);
    }
    return 0;
}

extern "C" int fdatasync(int descriptor) {
    return fsync(descriptor);
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
