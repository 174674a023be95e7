// SPDX-License-Identifier: GPL-2.0-only
#include "cli/snapshot/line.hpp"

#include <fmt/core.h>
#include <qufs/names.h>
#include <sys/mount.h>
#include <sys/statvfs.h>
#include <sys/xattr.h>

#include <algorithm>
#include <filesystem>

#include "io/file.hpp"
#include "io/path.hpp"
#include "io/text.hpp"
#include "kernel/netlink.hpp"
#include "mount/beneath.hpp"
#include "mount/mount.hpp"
#include "service/snapshot_protocol.hpp"

namespace qufs::cli {
namespace {

constexpr const char* kWorkFolder = "work";
constexpr size_t kDepthMax = 64;

Client top_of(const Client& client) {
    return Client::at_directory(client.mount_point());
}

Client mount_with(dev_t device) {
    for (const MountEntry& entry : read_mount_table()) {
        if (entry.type == "qufs" && entry.device == device && entry.root == "/") {
            return Client::at_directory(entry.point);
        }
    }
    throw Error(ENODEV, "the mount that this is a clone of is not mounted here");
}

// Whoever can write a directory can hide a view behind a live tree of the same name.
Fd open_view(int top, const std::string& name) {
    Fd view = open_at(top, name, O_PATH | O_DIRECTORY | O_NOFOLLOW);
    if (::faccessat(view.get(), ".", W_OK, AT_EACCESS) == 0 ||
        stat_of(view.get()).st_dev == stat_of(top).st_dev) {
        throw Error(EEXIST,
                    fmt::format("a live directory hides the view {}; rename it", quote(name)));
    }
    return view;
}

// No symbolic link is followed, since a user may have put one there since the clone was made.
Fd open_destination(const std::string& path) {
    const Fd root = open_at(AT_FDCWD, "/", O_PATH);
    Fd directory = open_beneath(root.get(), "." + path, O_PATH | O_DIRECTORY);
    if (DirectoryReader(directory.get()).next()) {
        throw Error(ENOTEMPTY, fmt::format("{} is not empty", quote(path)));
    }
    return directory;
}

void mount_overlay(const std::string& source, int target, unsigned long flags,
                   const std::vector<Fd>& layers, const std::string& more) {
    std::string options = "index=off,metacopy=off,xino=off,redirect_dir=on" + more;
    for (const Fd& layer : layers) {
        options += (&layer == layers.data() ? ",lowerdir=" : ":") + descriptor_path(layer.get());
    }
    if (::mount(source.c_str(), descriptor_path(target).c_str(), "overlay", flags,
                options.c_str()) < 0) {
        throw_errno(errno == ENODEV ? "clones need overlayfs; run \"modprobe overlay\""
                                    : "overlayfs refused the clone; see the kernel's log");
    }
}

// The top of an overlay has the attributes of its upper folder.
void make_upper(int line, int base) {
    const struct stat status = stat_of(base);
    for (const char* name : {kWorkFolder, service::kUpperFolder}) {
        checked(::mkdirat(line, name, 0700), "cannot make a folder for the clone");
    }
    const Fd upper = open_at(line, service::kUpperFolder, O_RDONLY | O_DIRECTORY);
    const std::string action = "cannot give the clone its owner and mode";
    checked(::fchown(upper.get(), status.st_uid, status.st_gid), action);
    std::string value(XATTR_SIZE_MAX, '\0');
    for (const char* acl : {"system.posix_acl_access", "system.posix_acl_default"}) {
        if (const ssize_t size =
                ::getxattr(descriptor_path(base).c_str(), acl, value.data(), value.size());
            size > 0) {
            checked(::fsetxattr(upper.get(), acl, value.data(), size, 0), action);
        }
    }
    checked(::fchmod(upper.get(), status.st_mode & ALLPERMS), action);
    const std::array times{status.st_atim, status.st_mtim};
    checked(::futimens(upper.get(), times.data()), action);
    checked(::fsync(upper.get()), action);
}

}  // namespace

Family::Family(const Client& any) : main_(mount_with(any.device())) {
    load();
}

void Family::load() {
    const Json reply = main_.call("clone list");
    directory_ = reply["directory"].string();
    clones_.clear();
    for (const Json& clone : reply["clones"].items()) {
        const std::string& path = clone["path"].string();
        clones_.push_back({clone["id"].integer(), clone["parent"].integer(),
                           clone["snapshot"].string(),
                           path.starts_with('/') ? path : join_path(main_.mount_point(), path)});
    }
}

const Clone& Family::clone(int64_t id) const {
    const auto found = std::ranges::find(clones_, id, &Clone::id);
    if (found == clones_.end()) {
        throw Error(ENOENT, fmt::format("there is no clone {}; see \"qufs clones list\"", id));
    }
    return *found;
}

bool Family::is_mounted(int64_t id) const {
    return std::ranges::any_of(read_mount_table(), [&](const MountEntry& entry) {
        return mount::clone_of(entry) == id_of(id);
    });
}

std::string Family::folder_of(int64_t id) const {
    return join_path(directory_, std::to_string(id));
}

Fd Family::open_line(int64_t id) const {
    const std::string point = id_of(id).line_point();
    const std::string parent = split_path(point).directory;
    for (const std::string& path : {split_path(parent).directory, parent, point}) {
        if (::mkdir(path.c_str(), 0700) < 0 && errno != EEXIST) {
            throw_errno("cannot make " + quote(path));
        }
    }
    if (!is_in_qufs(open_at(AT_FDCWD, point, O_PATH).get())) {
        const std::string options = kernel::query_status(main_.directory()).options;
        mount::mount_hidden(folder_of(id), point, mount::reported_option(options, "durability"));
    }
    return open_at(AT_FDCWD, point, O_PATH | O_DIRECTORY);
}

Client Family::line(int64_t id) const {
    return id == 0
               ? top_of(main_)
               : Client(open_at(open_line(id).get(), service::kUpperFolder, O_PATH | O_DIRECTORY),
                        clone(id).path);
}

Fd Family::view_of(int64_t id, const std::string& word) const {
    const std::string suffix = QUFS_SUFFIX "." + word;
    return id == 0 ? open_view(line(0).directory(), suffix)
                   : open_view(open_line(id).get(), service::kUpperFolder + suffix);
}

std::vector<Fd> Family::bases_of(int64_t id) const {
    std::vector<Fd> bases;
    for (; id != 0; id = clone(id).parent) {
        if (bases.size() == kDepthMax) {
            throw Error(EMLINK, fmt::format("clones of clones may go {} deep", kDepthMax));
        }
        bases.push_back(
            view_of(clone(id).parent, fmt::format("{}{}", service::kWordBasePrefix, id)));
    }
    return bases;
}

void Family::mount(int64_t id) const {
    const Fd target = open_destination(clone(id).path);
    const Fd line = open_line(id);
    struct statvfs own {};
    checked(::fstatvfs(main_.directory(), &own), "cannot read the mount's flags");
    const unsigned long flags = own.f_flag & (ST_RDONLY | ST_NOSUID | ST_NODEV | ST_NOEXEC);
    mount_overlay(id_of(id).source(), target.get(), flags, bases_of(id),
                  fmt::format(",upperdir={0}/{1},workdir={0}/{2}", id_of(id).line_point(),
                              service::kUpperFolder, kWorkFolder));
}

Fd Family::open_snapshot(int64_t id, const std::string& name) const {
    std::vector<Fd> layers = bases_of(id);
    layers.insert(layers.begin(), view_of(id, std::string(service::kWordSnapshotPrefix) + name));
    std::string point = id_of(id).line_point() + "-XXXXXX";
    if (::mkdtemp(point.data()) == nullptr) {
        throw_errno("cannot make " + quote(point));
    }
    const std::unique_ptr<char, void (*)(char*)> detach(point.data(), [](char* path) {
        ::umount2(path, MNT_DETACH);
        ::rmdir(path);
    });
    mount_overlay("qufs-snapshot", open_at(AT_FDCWD, point, O_PATH).get(), MS_RDONLY, layers, "");
    return open_at(AT_FDCWD, point, O_PATH | O_DIRECTORY);
}

const Clone& Family::add(int64_t parent, const std::string& snapshot, const std::string& path) {
    const std::string top = main_.mount_point();
    const std::string stored =
        is_within(path, top) && path != top ? path.substr(top.size() + (top == "/" ? 0 : 1)) : path;
    const int64_t id =
        main_
            .call(
                "clone add",
                Json::object({{"parent", parent}, {"snapshot", snapshot}, {"path", stored}}))["id"]
            .integer();
    load();
    try {
        line(parent).run_job("base add", Json::object({{"name", snapshot}, {"id", id}}));
        const Client root(open_line(id), path);
        // No command reaches the versions of a clone's files.
        root.call("config change", Json::object({{"key", "history-versions"}, {"value", "off"}}));
        make_upper(root.directory(), bases_of(id).front().get());
        mount(id);
    } catch (const Error&) {
        remove(id);
        throw;
    }
    return clone(id);
}

void Family::remove(int64_t id) {
    if (const auto child = std::ranges::find(clones_, id, &Clone::parent); child != clones_.end()) {
        throw Error(EBUSY, fmt::format("{} was cloned from {}; delete that first",
                                       quote(child->path), quote(clone(id).path)));
    }
    unmount(id);
    mount::unmount_line(id_of(id));
    mount::run_beneath(directory_, [&] {
        std::error_code failure;
        std::filesystem::remove_all(folder_of(id), failure);
        if (failure) {
            throw_errno("cannot remove the clone's files", failure.value());
        }
    });
    line(clone(id).parent).run_job("base remove", Json::object({{"id", id}}));
    main_.call("clone remove", Json::object({{"id", id}}));
    load();
}

std::optional<Line> Line::of_clone(const std::string& path) {
    const Fd place(::open(path.c_str(), O_PATH | O_CLOEXEC));
    const std::optional<MountEntry> entry = place ? mount_of(place.get()) : std::nullopt;
    if (const auto clone = entry ? mount::clone_of(*entry) : std::nullopt) {
        Family family(mount_with(clone->mount));
        Client client = family.line(clone->number);
        return Line{std::move(client), entry->point, std::move(family), clone->number};
    }
    return std::nullopt;
}

Line Line::locate(const Invocation& invocation) {
    if (auto line = of_clone(invocation.operands.empty() ? "." : invocation.operands.front())) {
        return std::move(*line);
    }
    Client client = top_of(Client::for_mount(invocation));
    std::string top = client.mount_point();
    return {std::move(client), std::move(top), std::nullopt, 0};
}

}  // namespace qufs::cli
