// SPDX-License-Identifier: GPL-2.0-only
// Everything is first opened with O_PATH, which has no effect on a FIFO or a device, and is then
// reached through that descriptor alone.
#include "history/content/live_tree.hpp"

#include <linux/limits.h>
#include <linux/openat2.h>
#include <qufs/names.h>
#include <sys/xattr.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <set>

#include "io/error.hpp"
#include "io/file.hpp"
#include "io/handle.hpp"
#include "io/owner.hpp"
#include "io/path.hpp"
#include "io/text.hpp"

namespace qufs::history {
namespace {

constexpr size_t kHandleTypeBytes = 2;

std::string handle_of(int place) {
    const FileHandle handle = FileHandle::of(place);
    return handle.bytes.empty()
               ? ""
               : FileId::pack_handle(static_cast<uint16_t>(handle.type), handle.bytes);
}

// For the calls that give the size they need when offered none. Leaves errno on failure.
std::optional<std::string> fetch(const auto& call) {
    const ssize_t needed = call(nullptr, 0);
    if (needed <= 0) {
        return needed == 0 ? std::optional(std::string()) : std::nullopt;
    }
    std::string bytes(static_cast<size_t>(needed), '\0');
    ssize_t size = call(bytes.data(), bytes.size());
    if (size < 0 && errno == ERANGE) {
        bytes.resize(XATTR_SIZE_MAX);
        size = call(bytes.data(), bytes.size());
    }
    if (size < 0) {
        return std::nullopt;
    }
    bytes.resize(static_cast<size_t>(size));
    return bytes;
}

// Returns whether it got them all.
bool read_xattrs(int place, std::vector<Xattr>& xattrs) {
    const std::string path = descriptor_path(place);
    const auto names =
        fetch([&](char* buffer, size_t size) { return ::listxattr(path.c_str(), buffer, size); });
    if (!names) {
        return errno == ENOTSUP;
    }
    for (size_t at = 0; at < names->size(); at += std::strlen(names->c_str() + at) + 1) {
        const char* name = names->c_str() + at;
        auto value = fetch([&](char* buffer, size_t size) {
            return ::getxattr(path.c_str(), name, buffer, size);
        });
        if (value) {
            xattrs.push_back({name, std::move(*value)});
        } else if (errno != ENODATA) {
            return false;
        }
    }
    return true;
}

int64_t born_ns(int place) {
    struct statx status {};
    const bool is_known =
        ::statx(place, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_BTIME, &status) == 0 &&
        (status.stx_mask & STATX_BTIME) != 0;
    return is_known ? nanoseconds_of({status.stx_btime.tv_sec, status.stx_btime.tv_nsec}) : 0;
}

std::optional<LiveEntry> describe(const Fd& place, bool is_remote) {
    if (!place) {
        return std::nullopt;
    }
    struct stat status {};
    if (::fstat(place.get(), &status) < 0) {
        if (errno == ESTALE) {
            return std::nullopt;
        }
        throw_errno("cannot read a file's attributes");
    }
    // A server shows a stranger no attributes, rather than refusing them.
    const AsOwner owner(is_remote ? std::optional(status) : std::nullopt);
    LiveEntry entry{.file = {status.st_ino, 0, handle_of(place.get())},
                    .attributes = {.mode = status.st_mode,
                                   .uid = status.st_uid,
                                   .gid = status.st_gid,
                                   .links = static_cast<uint32_t>(status.st_nlink),
                                   .device = static_cast<uint32_t>(status.st_rdev),
                                   .size = static_cast<uint64_t>(status.st_size),
                                   .atime = status.st_atim,
                                   .mtime = status.st_mtim,
                                   .ctime = status.st_ctim,
                                   .xattrs = {}},
                    .target = {},
                    .born_ns = is_remote ? 0 : born_ns(place.get()),
                    .allocated_bytes = static_cast<uint64_t>(status.st_blocks) * S_BLKSIZE};
    entry.attributes.xattrs_known = read_xattrs(place.get(), entry.attributes.xattrs);
    if (S_ISLNK(status.st_mode)) {
        std::array<char, PATH_MAX> target{};
        const ssize_t length = checked(::readlinkat(place.get(), "", target.data(), target.size()),
                                       "cannot read a symbolic link");
        entry.target.assign(target.data(), static_cast<size_t>(length));
    }
    return entry;
}

class LowerFile final : public LiveFile {
  public:
    LowerFile(Fd file, const Verify& verify) : file_(std::move(file)), verify_(verify) {}

    Status status() override {
        const struct stat status = stat_of(file_.get());
        return {status.st_ino, static_cast<uint64_t>(status.st_size),
                nanoseconds_of(status.st_ctim)};
    }

    size_t read(uint64_t offset, std::span<char> buffer) override {
        if (verify_) {
            verify_(file_.get(), {offset, buffer.size()});
        }
        return read_at(file_.get(), offset, buffer, "the live file");
    }

    uint64_t skip_hole(uint64_t offset) override {
        const uint64_t size = status().size;  // first, or an append could pass for a hole
        const off_t data = ::lseek(file_.get(), static_cast<off_t>(offset), SEEK_DATA);
        if (data >= 0) {
            return static_cast<uint64_t>(data);
        }
        return errno == ENXIO ? std::max(offset, size) : offset;
    }

  private:
    Fd file_;
    const Verify& verify_;
};

std::unique_ptr<LiveFile> open_regular(const Fd& place, const Verify& verify) {
    if (!place || !S_ISREG(stat_of(place.get()).st_mode)) {
        return nullptr;
    }
    return std::make_unique<LowerFile>(open_for_reading(place.get(), "a file in the lower"),
                                       verify);
}

Fd find_beneath(int directory, const std::string& path) {
    Fd place = try_open_beneath(directory, path, O_PATH | O_NOFOLLOW, RESOLVE_NO_XDEV);
    const int code = errno;
    if (!place && code != ENOENT && code != ENOTDIR && code != ELOOP && code != EXDEV &&
        code != ENAMETOOLONG && code != ESTALE) {
        throw_errno("cannot look up " + quote(path), code);
    }
    return place;
}

class LowerTree final : public LiveTree {
  public:
    LowerTree(int lower, int spool, Verify verify)
        : lower_(lower),
          spool_(spool),
          is_remote_(is_on_nfs(lower)),
          spool_born_ns_(born_ns(spool)),
          verify_(std::move(verify)) {}

    std::optional<LiveEntry> stat(const std::string& path) override {
        return describe(find(path), is_remote_);
    }
    std::optional<LiveEntry> stat(const FileId& file) override {
        return describe(find(file), is_remote_);
    }
    std::optional<LiveEntry> stat(KeptId kept) override { return describe(find(kept), false); }

    std::vector<std::string> list(const std::string& path, const std::string& after,
                                  size_t limit) override {
        const Fd place = find(path);
        if (!place || !S_ISDIR(stat_of(place.get()).st_mode)) {
            return {};
        }
        Fd directory = open_for_reading(place.get(), path);
        const std::unique_ptr<DIR, int (*)(DIR*)> stream(::fdopendir(directory.get()), ::closedir);
        if (!stream) {
            throw_errno("cannot list a directory of the lower");
        }
        std::ignore = directory.release();
        std::set<std::string> names;
        while (const dirent* entry = next_entry(stream.get())) {
            const std::string_view name = entry->d_name;
            if (name > after && name != "." && name != ".." && !is_leftover(name) &&
                (path != "/" || name != QUFS_STATE_DIRECTORY)) {
                names.emplace(name);
                if (names.size() > limit) {
                    names.erase(std::prev(names.end()));
                }
            }
        }
        return {names.begin(), names.end()};
    }

    std::unique_ptr<LiveFile> open(const std::string& path) override {
        return open_regular(find(path), verify_);
    }
    std::unique_ptr<LiveFile> open(const FileId& file) override {
        return open_regular(find(file), verify_);
    }
    std::unique_ptr<LiveFile> open(KeptId kept) override {
        return open_regular(find(kept), verify_);
    }

    [[nodiscard]] int64_t spool_born_ns() const override { return spool_born_ns_; }

    void sync() override { checked(::syncfs(lower_), "cannot sync the lower"); }

  private:
    [[nodiscard]] bool is_leftover(std::string_view name) const {
        return is_remote_ && qufs_name_is_nfs_leftover(name.data(), name.size());
    }

    static const dirent* next_entry(DIR* stream) {
        errno = 0;
        const dirent* entry = ::readdir(stream);
        if (entry == nullptr && errno != 0 && errno != ENOENT) {
            throw_errno("cannot list a directory of the lower");
        }
        return entry;
    }

    // A path may be longer than one system call takes.
    [[nodiscard]] Fd find(std::string_view path) const {
        const std::string enclosed = std::string(path) + '/';
        if (!path.starts_with('/') || is_within(path, "/" QUFS_STATE_DIRECTORY) ||
            is_leftover(path.substr(path.rfind('/') + 1)) ||
            enclosed.find("/../") != std::string::npos ||
            enclosed.find("/./") != std::string::npos || path.find('\0') != std::string::npos) {
            return {};
        }
        if (path == "/") {
            return find_beneath(lower_, ".");
        }
        Fd place;
        do {
            path.remove_prefix(1);
            const size_t length =
                path.size() < PATH_MAX ? path.size() : path.rfind('/', PATH_MAX - 1);
            const std::string_view part = path.substr(0, length);
            place = find_beneath(place ? place.get() : lower_, std::string(part));
            path.remove_prefix(part.size());
        } while (place && !path.empty());
        return place;
    }

    // Any failure only means that this way is closed: the handle may be from another lower.
    [[nodiscard]] Fd find(const FileId& file) const {
        const std::string& packed = file.handle;
        if (packed.size() <= kHandleTypeBytes || packed.size() > kHandleTypeBytes + MAX_HANDLE_SZ) {
            return {};
        }
        const int type = static_cast<uint8_t>(packed[0]) | static_cast<uint8_t>(packed[1]) << 8U;
        Fd place = FileHandle{type, packed.substr(kHandleTypeBytes)}.open(lower_);
        if (!place && (errno == EMFILE || errno == ENFILE || errno == ENOMEM)) {
            throw_errno("cannot open a file in the lower");
        }
        return place && stat_of(place.get()).st_ino == file.inode ? std::move(place) : Fd();
    }

    [[nodiscard]] Fd find(KeptId kept) const {
        const auto number = static_cast<uint64_t>(kept);
        return spool_ < 0 ? Fd()
                          : find_beneath(spool_, spool_file_name(QUFS_SPOOL_KEPT_PREFIX, number));
    }

    int lower_;
    int spool_;
    bool is_remote_;
    int64_t spool_born_ns_;
    Verify verify_;
};

}  // namespace

std::unique_ptr<LiveTree> open_live_tree(int lower, int spool, Verify verify) {
    return std::make_unique<LowerTree>(lower, spool, std::move(verify));
}

}  // namespace qufs::history
