// SPDX-License-Identifier: GPL-2.0-only
#include "integrity/seals.hpp"

#include <fmt/printf.h>
#include <linux/fs.h>
#include <linux/magic.h>
#include <linux/openat2.h>
#include <sys/ioctl.h>
#include <sys/vfs.h>

#include "io/arithmetic.hpp"
#include "io/file.hpp"
#include "io/owner.hpp"
#include "io/path.hpp"

namespace qufs::integrity {
namespace {

qufs_seal_call call_of(qufs_seal_action action, int file, const void* data = nullptr) {
    qufs_seal_call call{};
    call.action = action;
    call.fd = file;
    call.data = reinterpret_cast<uintptr_t>(data);
    return call;
}

}  // namespace

LiveFile LiveFile::open(int place, std::string path) {
    Fd file = open_for_reading(place, path);
    LiveFile live{.file = std::move(file), .path = std::move(path)};
    live.status = stat_of(live.file.get());
    long generation = 0;
    checked(::ioctl(live.file.get(), FS_IOC_GETVERSION, &generation),
            "cannot identify " + quote(live.path));
    std::memcpy(&live.generation, &generation, sizeof(live.generation));  // it writes an int
    return live;
}

std::string LiveFile::seal_name() const {
    return fmt::sprintf(QUFS_SEAL_NAME_FORMAT, status.st_ino, generation);
}

std::shared_ptr<Disk> LiveFile::disk(bool is_direct) const {
    const std::string again = descriptor_path(file.get());
    Fd direct(is_direct ? ::open(again.c_str(), O_RDONLY | O_DIRECT | O_NOATIME | O_CLOEXEC) : -1);
    if (!direct) {
        direct = Fd(checked(::fcntl(file.get(), F_DUPFD_CLOEXEC, 0), "cannot open " + quote(path)));
    }
    return adopt_disk(std::move(direct), quote(path));
}

bool can_be_sealed(int lower) {
    struct statfs system {};
    return ::fstatfs(lower, &system) == 0 &&
           (system.f_type == EXT4_SUPER_MAGIC || system.f_type == XFS_SUPER_MAGIC);
}

Fd find_in_lower(int lower, const std::string& path) {
    if (is_within(path, "/" QUFS_STATE_DIRECTORY)) {
        return {};
    }
    return try_open_beneath(lower, "." + path, O_PATH | O_NOFOLLOW, RESOLVE_NO_XDEV);
}

Seals::Seals(int lower, Fd directory, ModuleCall call)
    : lower_(lower), directory_(std::move(directory)), call_(std::move(call)) {
    qufs_seal_call start = call_of(QUFS_SEAL_START, directory_.get());
    if (const int error = call_(start); error != 0) {
        throw_errno("the module refused the directory of seals", error);
    }
}

std::shared_ptr<Disk> Seals::open(const std::string& name, bool makes) const {
    const auto open_with = [&](int flags) {
        return Fd(::openat(directory(), name.c_str(), flags | O_NOFOLLOW | O_NOATIME | O_CLOEXEC,
                           QUFS_SEAL_MODE_OPEN));
    };
    Fd file = open_with(O_RDWR | (makes ? O_CREAT : 0));
    if (!file && errno == EROFS && !makes) {
        file = open_with(O_RDONLY);
    }
    if (!file && (makes || errno != ENOENT)) {
        throw_errno("cannot open the seal " + name);
    }
    return file ? adopt_disk(std::move(file), "the seal " + name) : nullptr;
}

void Seals::account(const std::string& name, const std::function<void()>& change) {
    const auto before = stat_at(directory(), name);
    const auto note = [&] {
        const auto after = stat_at(directory(), name);
        const auto bytes_of = [](const auto& status) {
            return status ? static_cast<uint64_t>(status->st_blocks) * S_BLKSIZE : 0;
        };
        set_totals(minus(files_ + (after ? 1 : 0), before ? 1 : 0),
                   minus(bytes_ + bytes_of(after), bytes_of(before)));
    };
    try {
        change();
    } catch (const Error&) {
        note();
        throw;
    }
    note();
}

void Seals::remove(const std::string& name) {
    account(name, [&] {
        if (::unlinkat(directory(), name.c_str(), 0) < 0 && errno != ENOENT) {
            throw_errno("cannot remove the seal " + name);
        }
    });
}

void Seals::set_totals(uint64_t files, uint64_t bytes) {
    files_ = files;
    bytes_ = bytes;
}

bool Seals::is_sealed(int file) const {
    qufs_seal_call call = call_of(QUFS_SEAL_TEST, file);
    const int error = call_(call);
    if (error != 0 && error != ESTALE && error != ESHUTDOWN) {
        throw_errno("cannot ask about a seal", error);
    }
    return error == 0;
}

std::optional<Ranges> Seals::unseal(const LiveFile& live) {
    const auto held = hold();
    qufs_seal_call call = call_of(QUFS_SEAL_OPEN, live.file.get());
    if (const int error = call_(call); error != 0) {
        throw_errno("cannot open the seal of " + quote(live.path), error);
    }
    if (call.count > QUFS_SEAL_RANGES_MAX) {
        return std::nullopt;
    }
    return Ranges(call.ranges, call.ranges + call.count);
}

void Seals::seal(const LiveFile& live) const {
    qufs_seal_call call = call_of(QUFS_SEAL_CLOSE, live.file.get());
    if (const int error = call_(call); error != 0) {
        throw_errno("cannot close the seal of " + quote(live.path), error);
    }
}

int Seals::mend(const LiveFile& live, uint64_t offset, std::span<const char> block) const {
    qufs_seal_call call = call_of(QUFS_SEAL_MEND, live.file.get(), block.data());
    call.offset = offset;
    return call_(call);
}

std::optional<std::string> Seals::take_notices() const {
    std::string notices(QUFS_NOTICES_MAX, '\0');
    qufs_seal_call call = call_of(QUFS_SEAL_NOTICES, -1, notices.data());
    const int error = call_(call);
    if (error == EOVERFLOW) {
        return std::nullopt;
    }
    if (error != 0) {
        throw_errno("cannot learn what has changed", error);
    }
    notices.resize(call.count);
    return notices;
}

}  // namespace qufs::integrity
