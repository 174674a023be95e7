// SPDX-License-Identifier: GPL-2.0-only
#include "mount/mount.hpp"

#include <fmt/core.h>
#include <sys/mount.h>
#include <sys/statvfs.h>

#include <array>
#include <filesystem>

#include "io/error.hpp"
#include "io/file.hpp"
#include "io/mount_table.hpp"
#include "io/owner.hpp"
#include "io/path.hpp"
#include "io/text.hpp"
#include "kernel/netlink.hpp"
#include "mount/beneath.hpp"
#include "mount/launch.hpp"
#include "state/place.hpp"

namespace qufs::mount {
namespace {

constexpr size_t kValueMax = 255;  // fsconfig()'s limit

// A file system being configured. The kernel explains its refusals in the context's log.
class Context {
  public:
    Context(Fd descriptor, std::string action)
        : descriptor_(std::move(descriptor)), action_(std::move(action)) {}

    void set(const std::string& flag) const { configure(FSCONFIG_SET_FLAG, flag.c_str(), nullptr); }

    void set(const char* key, const std::string& value) const {
        if (value.size() > kValueMax) {
            throw Error(ENAMETOOLONG, fmt::format("{}: the path of the {} is over {} bytes",
                                                  action_, key, kValueMax));
        }
        configure(FSCONFIG_SET_STRING, key, value.c_str());
    }

    void set_flags(const Options& options) const {
        for (const std::string& flag : options.superblock_flags) {
            set(flag);
        }
        if ((options.attributes_set & MOUNT_ATTR_RDONLY) != 0) {
            set("ro");
        } else if ((options.attributes_cleared & MOUNT_ATTR_RDONLY) != 0) {
            set("rw");
        }
    }

    void reconfigure() const { configure(FSCONFIG_CMD_RECONFIGURE, nullptr, nullptr); }

    [[nodiscard]] Fd create(uint64_t attributes) const {
        configure(FSCONFIG_CMD_CREATE, nullptr, nullptr);
        Fd root(::fsmount(descriptor_.get(), FSMOUNT_CLOEXEC, static_cast<unsigned>(attributes)));
        if (!root) {
            fail();
        }
        return root;
    }

  private:
    void configure(fsconfig_command command, const char* key, const char* value) const {
        if (::fsconfig(descriptor_.get(), command, key, value, 0) < 0) {
            fail();
        }
    }

    // Each read gives one message, such as "e qufs: the cause".
    [[noreturn]] void fail() const {
        const int code = errno;
        std::string causes;
        std::array<char, 8192> buffer{};
        ssize_t length = 0;
        while ((length = ::read(descriptor_.get(), buffer.data(), buffer.size())) > 2) {
            std::string_view message(buffer.data() + 2, static_cast<size_t>(length) - 2);
            if (constexpr std::string_view kPrefix = "qufs: "; message.starts_with(kPrefix)) {
                message.remove_prefix(kPrefix.size());
            }
            causes += ": " + printable(trim(message));
        }
        if (causes.empty()) {
            throw_errno(action_, code);
        }
        throw Error(code, action_ + causes);
    }

    Fd descriptor_;
    std::string action_;
};

Fd open_file_system() {
    Fd context(::fsopen("qufs", FSOPEN_CLOEXEC));
    if (!context && errno == ENODEV) {
        throw Error(ENODEV,
                    "the qufs module is not loaded; run \"modprobe qufs\" or \"insmod qufs.ko\"");
    }
    if (!context && errno == EPERM) {
        throw Error(EPERM, "mounting needs CAP_SYS_ADMIN; run it as root");
    }
    checked(context.get(), "cannot open the qufs file system");
    return context;
}

// A mount is never more permissive than its lower.
uint64_t inherited_attributes(int source) {
    constexpr unsigned long kNoSymfollow = 0x2000;  // ST_NOSYMFOLLOW, which glibc 2.36 lacks
    struct statvfs lower {};
    checked(::fstatvfs(source, &lower), "cannot read the source's mount flags");
    const auto inherit = [&](unsigned long flag, uint64_t attribute) {
        return (lower.f_flag & flag) != 0 ? attribute : 0;
    };
    return inherit(ST_RDONLY, MOUNT_ATTR_RDONLY) | inherit(ST_NOSUID, MOUNT_ATTR_NOSUID) |
           inherit(ST_NODEV, MOUNT_ATTR_NODEV) | inherit(ST_NOEXEC, MOUNT_ATTR_NOEXEC) |
           inherit(kNoSymfollow, MOUNT_ATTR_NOSYMFOLLOW);
}

void refuse_to_hide_mounts(int target, const std::string& path) {
    const std::optional<MountEntry> holder = mount_of(target);
    for (const MountEntry& entry : read_mount_table()) {
        if (holder && entry.parent == holder->id && entry.id != holder->id &&
            is_within(entry.point, path)) {
            throw Error(EBUSY, fmt::format("mounting on {} would hide the mount at {}; unmount "
                                           "that first, and mount it again afterwards",
                                           quote(path), quote(entry.point)));
        }
    }
}

// Generated files and old versions hold what only some callers may see, so they must stay out of
// the tree.
std::string check_outside(std::string_view what, const Fd& place, const std::string& source,
                          const std::string& target) {
    std::string path = path_of(place.get());
    const std::optional<MountEntry> holder = mount_of(place.get());
    if (is_within(path, source) || is_within(path, target) || (holder && holder->type == "qufs")) {
        throw Error(EINVAL, fmt::format("the {} {} must lie outside the source, and outside "
                                        "every qufs mount",
                                        what, quote(path)));
    }
    return path;
}

std::string check_store(const std::string& store, const std::string& source,
                        const std::string& target) {
    const Fd existing(::open(store.c_str(), O_PATH | O_CLOEXEC));
    if (!existing) {
        const PathParts parts = split_path(store);
        const Fd parent = open_at(AT_FDCWD, parts.directory, O_PATH | O_DIRECTORY);
        // A mistyped device would become a file in memory.
        if (const auto holder = mount_of(parent.get()); holder && holder->point == "/dev") {
            throw Error(ENOENT, fmt::format("there is no device {} for the store", quote(store)));
        }
        return join_path(check_outside("store's directory", parent, source, target), parts.name);
    }
    return check_outside("store", existing, source, target);
}

void attach(const Fd& root, const Fd& target, const std::string& action) {
    start_daemon(root.get(), path_of(target.get()), Log::fresh);
    checked(::move_mount(root.get(), "", target.get(), "",
                         MOVE_MOUNT_F_EMPTY_PATH | MOVE_MOUNT_T_EMPTY_PATH),
            action);
}

}  // namespace

void mount(const std::string& source, const std::string& target, Options options) {
    const Fd source_directory = open_at(AT_FDCWD, source, O_PATH | O_DIRECTORY);
    const Fd target_directory = open_at(AT_FDCWD, target, O_PATH | O_DIRECTORY);
    const std::string source_path = path_of(source_directory.get());
    const std::string target_path = path_of(target_directory.get());
    const std::string action = fmt::format("cannot mount {}", quote(source_path));
    refuse_to_hide_mounts(target_directory.get(), target_path);
    const state::Place place = state::locate(source_directory.get(), options.store.value_or(""));
    if (!place.is_remote && options.store && options.history == "off") {
        throw Error(EINVAL, "store needs history=on, unless the source is on NFS");
    }
    options.attributes_set |= inherited_attributes(source_directory.get());

    const Context context(open_file_system(), action);
    context.set("source", source_path);
    context.set_flags(options);
    if (options.history) {
        context.set("history", *options.history);
    }
    if (options.views) {
        context.set("views", *options.views);
    }
    if (options.cache) {
        const Fd cache = open_at(AT_FDCWD, *options.cache, O_PATH | O_DIRECTORY);
        if (is_on_nfs(cache.get())) {
            throw Error(EINVAL,
                        fmt::format("the cache {} must not be on NFS", quote(*options.cache)));
        }
        context.set("cache", check_outside("cache", cache, source_path, target_path));
    }
    if (options.store) {
        context.set("store", check_store(*options.store, source_path, target_path));
    }
    if (options.durability) {
        context.set("durability", *options.durability);
    }
    attach(context.create(options.attributes_set), target_directory, action);

    const std::string clones = join_path(place.name, "clones");
    if (options.history != "off" && ::faccessat(place.parent.get(), clones.c_str(), F_OK, 0) == 0) {
        mount_clones(target_path);
    }
}

void mount_hidden(const std::string& source, const std::string& target,
                  const std::optional<std::string>& durability) {
    const std::string action = fmt::format("cannot mount {}", quote(source));
    Fd root;
    run_beneath(source, [&] {
        const Context context(open_file_system(), action);
        context.set("source", source);
        context.set("layer");
        if (durability) {
            context.set("durability", *durability);
        }
        root = context.create(inherited_attributes(open_at(AT_FDCWD, source, O_PATH).get()));
    });
    attach(root, open_at(AT_FDCWD, target, O_PATH | O_DIRECTORY), action);
}

void remount(const std::string& target, const Options& options) {
    const Fd root = open_mount_point(target);
    const std::string action = fmt::format("cannot remount {}", quote(target));
    const std::string current = kernel::query_status(root.get()).options;
    const auto keep = [&](const char* key, const std::optional<std::string>& wanted,
                          const char* usual) {
        const std::string now = reported_option(current, key).value_or(usual);
        std::error_code absent;
        if (wanted && *wanted != now &&
            !(now.starts_with('/') && std::filesystem::equivalent(*wanted, now, absent))) {
            throw Error(EINVAL,
                        fmt::format("{}: {} can change only with a new mount", action, key));
        }
    };
    keep("history", options.history, "on");
    keep("durability", options.durability, "relaxed");
    keep("views", options.views, "all");
    keep("cache", options.cache, "");
    keep("store", options.store, "");

    const Context context(
        Fd(checked(::fspick(root.get(), "", FSPICK_CLOEXEC | FSPICK_EMPTY_PATH), action)), action);
    context.set_flags(options);
    context.reconfigure();
    mount_attr change{};
    change.attr_set = options.attributes_set;
    change.attr_clr = options.attributes_cleared;
    checked(::mount_setattr(root.get(), "", AT_EMPTY_PATH, &change, sizeof change), action);
}

}  // namespace qufs::mount
