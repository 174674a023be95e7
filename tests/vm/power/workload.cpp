// SPDX-License-Identifier: GPL-2.0-only
#include "workload.hpp"

#include <sys/mman.h>

#include "support/io.hpp"
#include "support/past.hpp"

namespace qufs::test {
namespace {

// The first is large enough to lend its blocks to its versions.
constexpr std::size_t kBusyFiles = 8;
constexpr std::size_t kFiles = 48;
constexpr std::uint64_t kLargeSize = 65 * kMiB;

}  // namespace

std::vector<std::string> file_names() {
    std::vector<std::string> names{"large"};
    while (names.size() < kFiles) {
        names.push_back((names.size() < kBusyFiles ? "busy" : "rare") +
                        std::to_string(names.size()));
    }
    return names;
}

void plant_files(const Path& lower) {
    unsigned seed = 0;
    for (const std::string& name : file_names()) {
        write_file(lower / name, pattern(name == "large" ? kEndBytes : 8 * kPage, ++seed));
    }
    fs::resize_file(lower / "large", kLargeSize);
}

Workload::Workload(const Path& lower, Path mount, const Ledger& ledger, std::uint64_t seed)
    : mount_(std::move(mount)), ledger_(ledger), random_(seed) {
    for (const std::string& name : file_names()) {
        File file{.name = name, .exists = fs::exists(lower / name), .head = {}};
        if (file.exists) {
            file.size = fs::file_size(lower / name);
            file.head = read_at(open_file(lower / name, O_RDONLY), 0, kEndBytes);
        }
        note(Event::found, file);
        files_.push_back(std::move(file));
    }
}

void Workload::note(Event event, const File& file) const {
    ledger_.add(
        {event, now_ns(), file.name, file.exists ? print_of(file.size, file.head) : kAbsent});
}

std::string Workload::noise(std::size_t size) {
    return pattern(size, random_.next());
}

// Sends some changes to the disk ahead of the rest.
void Workload::hasten(const Fd& open) {
    if (random_.percent(10)) {
        checked(::fsync(open.get()), "fsync");
    } else if (random_.percent(30)) {
        checked(::sync_file_range(open.get(), 0, 0, SYNC_FILE_RANGE_WRITE), "sync_file_range");
    }
}

void Workload::rewrite(File& file, bool by_rename) {
    const Path path = mount_ / file.name;
    const Path written = by_rename ? Path(path.native() + ".new") : path;
    // A sync can give a version to a file that has been emptied and not yet filled.
    note(Event::intended, {file.name, true, 0, ""});
    file.exists = true;
    file.size = random_.pick({100, 3000, 20'000, 70'000}) + random_.below(100);
    file.head = noise(file.size);
    note(Event::intended, file);
    {
        const Fd open = open_file(written, O_WRONLY | O_CREAT | (by_rename ? O_EXCL : O_TRUNC));
        write_at(open, 0, file.head);
        hasten(open);
    }
    fs::rename(written, path);
}

void Workload::overwrite(File& file) {
    const std::size_t offset = random_.below(file.head.size() / kPage) * kPage;
    const bool mapped = random_.percent(30);
    // One store is atomic; a sync could fall between two.
    const std::string bytes = noise(mapped ? 1 : kPage);
    file.head.replace(offset, bytes.size(), bytes);
    note(Event::intended, file);
    const Fd open = open_file(mount_ / file.name, O_RDWR | random_.maybe(30, O_DIRECT));
    if (mapped) {
        Mapping(open, file.head.size(), PROT_WRITE, MAP_SHARED).store(offset, bytes);
    } else {
        const Mapping aligned(kPage);
        aligned.store(0, bytes);
        write_at(open, static_cast<off_t>(offset), {aligned.data(), kPage});
    }
    hasten(open);
}

void Workload::append(File& file) {
    const std::string bytes = noise(1 + random_.below(kPage));
    file.size += bytes.size();
    file.head += bytes.substr(0, kEndBytes - file.head.size());
    note(Event::intended, file);
    const Fd open = open_file(mount_ / file.name, O_WRONLY | O_APPEND);
    write_at(open, 0, bytes);
    hasten(open);
}

void Workload::shorten(File& file) {
    file.size -= 1 + random_.below(kPage);
    file.head.resize(std::min(file.size, kEndBytes));
    note(Event::intended, file);
    fs::resize_file(mount_ / file.name, file.size);
}

void Workload::remove(File& file) {
    file.exists = false;
    note(Event::intended, file);
    fs::remove(mount_ / file.name);
}

void Workload::edit(bool rare) {
    File& file = files_.at(random_.below(rare ? kFiles : kBusyFiles));
    const unsigned choice = random_.below(file.name == "large" ? 6 : 10);
    if (!file.exists || file.size < kPage || choice > 6) {
        fs::remove(mount_ / (file.name + ".new"));
        rewrite(file, random_.percent(50));
    } else if (choice < 4) {
        overwrite(file);
    } else if (choice == 4) {
        append(file);
    } else if (choice == 5) {
        shorten(file);
    } else {
        remove(file);
    }
    note(Event::made, file);
}

}  // namespace qufs::test
