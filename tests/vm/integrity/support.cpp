// SPDX-License-Identifier: GPL-2.0-only
#include "integrity/support.hpp"

#include <fmt/core.h>
#include <linux/fs.h>
#include <sys/ioctl.h>

#include "io/extent.hpp"

namespace qufs::test {
namespace {

constexpr uint64_t kDeviceMebibytes = 512;
constexpr uint64_t kSector = 512;

}  // namespace

LowerType each_sealable_lower() {
    return GENERATE(LowerType::ext4, LowerType::xfs);
}

LowerType one_sealable_lower() {
    return read_file("/proc/sys/kernel/osrelease").starts_with("6.1.") ? LowerType::ext4
                                                                       : LowerType::xfs;
}

void protect_all(const Mount& mount, const Command& settings) {
    Command command{"rule", "add", ".", "*", "protect"};
    command.insert(command.end(), settings.begin(), settings.end());
    mount.qufs(command);
    mount.qufs({"sync", "."});
}

Report scrub(const Mount& mount, int status) {
    const Outcome outcome = mount.try_qufs({"scrub", ".", "--json"});
    INFO(outcome);
    CHECK(outcome.status == status);
    return Report(outcome.out);
}

uint64_t faults_of(const Mount& mount) {
    const Report status = status_of(mount);
    uint64_t faults = 0;
    for (const std::string outcome :
         {"retried", "rebuilt", "repaired", "remapped", "propagated", "stopped"}) {
        faults += status.number("/integrity/counts/" + outcome);
    }
    return faults;
}

uint64_t address_of(const Path& file, uint64_t block) {
    const Fd opened = open_file(file, O_RDONLY);
    checked(::fsync(opened.get()), "sync " + file.native());
    return qufs::address_of(opened.get(), block * kPage).value();
}

void rot(const Lower& lower, const Path& name, const BlockList& blocks) {
    const Fd device = open_file(lower.device(), O_RDWR | O_DIRECT);
    const Mapping buffer(kPage);
    for (const uint64_t block : blocks) {
        const auto address = static_cast<off_t>(address_of(lower / name, block));
        checked(::pread(device.get(), buffer.data(), kPage, address), "read the device");
        buffer.data()[block % 100] ^= 4;
        write_at(device, address, {buffer.data(), kPage});
    }
    drop_caches();
}

std::optional<std::string> try_read_all(const Path& path) {
    try {
        return read_file(path);
    } catch (const Error&) {
        return std::nullopt;
    }
}

BlockList unreadable_blocks(const Path& path, const std::string& bytes) {
    const Fd file = open_file(path, O_RDONLY);
    std::array<char, kPage> found{};
    BlockList failed;
    size_t wrong = 0;
    for (size_t at = 0; at < bytes.size(); at += kPage) {
        const ssize_t length = ::pread(file.get(), found.data(), kPage, static_cast<off_t>(at));
        if (length < 0 && errno == EIO) {
            failed.push_back(at / kPage);
        } else if (length < 0 || bytes.compare(at, kPage, found.data(), length) != 0) {
            ++wrong;
        }
    }
    CHECK(wrong == 0);
    return failed;
}

bool is_on_disk(const Lower& lower, const Path& name, const std::string& bytes) {
    const Mapping buffer(bytes.size() + kPage);
    const ssize_t length = ::pread(open_file(lower / name, O_RDONLY | O_DIRECT).get(),
                                   buffer.data(), (bytes.size() / kPage + 1) * kPage, 0);
    return length >= 0 && std::string_view(buffer.data(), length) == bytes;
}

FailingDevice::FailingDevice() : loop_(attach_loop(kDeviceMebibytes, loop_path_)) {
    must_run({"modprobe", "dm-mod"});
    must_run({"dmsetup", "--noudevsync", "create", path().filename()}, {.input = table()});
    must_run({"dmsetup", "mknodes"});
}

FailingDevice::~FailingDevice() {
    tear_down([] {
        must_run({"dmsetup", "--noudevsync", "remove", "--retry", path().filename()});
    });
}

std::string FailingDevice::table() const {
    std::string text;
    uint64_t at = 0;
    const auto pass_to = [&](uint64_t end) {
        if (at < end) {
            text += fmt::format("{} {} linear {} {}\n", at, end - at, loop_path_.native(), at);
        }
    };
    for (const uint64_t sector : bad_sectors_) {
        pass_to(sector);
        text += fmt::format("{} {} error\n", sector, kPage / kSector);
        at = sector + kPage / kSector;
    }
    pass_to(kDeviceMebibytes * kMiB / kSector);
    return text;
}

void FailingDevice::fail(uint64_t address) {
    bad_sectors_.insert(address / kSector);
    reload();
}

void FailingDevice::heal() {
    bad_sectors_.clear();
    reload();
}

void FailingDevice::reload() const {
    must_run({"dmsetup", "--noudevsync", "load", path().filename()}, {.input = table()});
    must_run({"dmsetup", "--noudevsync", "--nolockfs", "resume", path().filename()});
    drop_caches();
}

}  // namespace qufs::test
