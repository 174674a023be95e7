// SPDX-License-Identifier: GPL-2.0-only
#include "cli/base/client.hpp"

#include <fmt/core.h>
#include <qufs/types.h>
#include <sys/vfs.h>

#include <set>

#include "cli/base/render.hpp"
#include "io/file.hpp"
#include "io/path.hpp"
#include "io/text.hpp"
#include "kernel/netlink.hpp"
#include "mount/clone_mounts.hpp"
#include "policy/engine.hpp"
#include "service/protocol.hpp"

namespace qufs::cli {
namespace {

// One for each file system, however often it is bound.
std::vector<std::string> qufs_mount_points() {
    std::set<dev_t> seen;
    std::vector<std::string> points;
    for (const MountEntry& mount : read_mount_table()) {
        if (mount.type == "qufs" && !mount::is_line(mount) && seen.insert(mount.device).second) {
            points.push_back(mount.point);
        }
    }
    return points;
}

// Looking up "." would take search permission, which an NFS client may have to ask its server for.
const char* without_lookup(const std::string& path) {
    return path == "." ? "/proc/self/cwd" : path.c_str();
}

}  // namespace

bool is_in_qufs(int descriptor) {
    if (const std::optional<MountEntry> mount = mount_of(descriptor)) {
        return mount->type == "qufs";
    }
    struct statfs information {};
    return ::fstatfs(descriptor, &information) == 0 && information.f_type == QUFS_SUPER_MAGIC;
}

Client::Client(Fd directory, const std::string& path) : directory_(std::move(directory)) {
    if (!is_in_qufs(directory_.get())) {
        if (mount::clone_of(mount_of(directory_.get()).value_or(MountEntry{}))) {
            throw Error(
                EMEDIUMTYPE,
                fmt::format("{} is in a clone, where only the snapshot and clone commands work",
                            quote(path)));
        }
        const std::vector<std::string> points = qufs_mount_points();
        throw Error(EMEDIUMTYPE, fmt::format("{} is not in a qufs mount; mounted: {}", quote(path),
                                             points.empty() ? "none" : printable(join(points))));
    }
}

Client Client::at_directory(const std::string& path) {
    return {open_at(AT_FDCWD, without_lookup(path), O_PATH | O_DIRECTORY), path};
}

Client Client::near(const std::string& path) {
    Fd directory(::open(without_lookup(path), O_PATH | O_DIRECTORY | O_CLOEXEC));
    if (!directory) {
        // A governed file cannot be looked up without the daemon, which is when status is wanted.
        const bool unreachable = errno == ENOTCONN || errno == ETIMEDOUT || errno == EIO;
        const std::string file = unreachable ? path : real_path(path);
        directory = open_at(AT_FDCWD, split_path(file).directory, O_PATH | O_DIRECTORY);
    }
    return {std::move(directory), path};
}

Client Client::for_mount(const Invocation& invocation) {
    if (!invocation.operands.empty()) {
        return near(invocation.operands.front());
    }
    const Fd here(::open(without_lookup("."), O_PATH | O_CLOEXEC));
    const std::vector<std::string> points = qufs_mount_points();
    const bool elsewhere = !here || !is_in_qufs(here.get());
    return at_directory(elsewhere && points.size() == 1 ? points.front() : ".");
}

dev_t Client::device() const {
    return device_of_mount(directory());
}

std::string Client::mount_point() const {
    const std::optional<MountEntry> mount = mount_of(directory());
    return mount ? mount->point : path_of(directory());
}

std::string Client::restart_advice() const {
    return "as root, run: qufsd " + shell_word(mount_point());
}

Json Client::call(const std::string& command, const Json& arguments) const {
    const Json request = Json::object(
        {{"protocol", service::kProtocolVersion}, {"command", command}, {"arguments", arguments}});
    std::string output;
    try {
        output = kernel::relay(directory(), request.compact());
    } catch (const Error& error) {
        if (error.code() == ENOTCONN) {
            throw Error(ENOTCONN, "the mount has no daemon; " + restart_advice());
        }
        if (error.code() == ETIMEDOUT) {
            throw Error(ETIMEDOUT,
                        "the mount's daemon does not respond, but may yet carry out the command; "
                        "see \"qufs status\"");
        }
        throw;
    }
    const Json reply = Json::parse(output);
    if (reply.has("error")) {
        throw Error(static_cast<int>(reply["error"]["errno"].integer()),
                    reply["error"]["message"].string());
    }
    return reply["result"];
}

Json Client::run_job(const std::string& command, const Json& arguments,
                     const std::function<void(const Json&)>& step) const {
    for (Json reply = call(command, arguments);;
         reply = call("job poll", Json::object({{"ticket", reply["ticket"]}}))) {
        const Json& result = reply["result"];
        if (!result.is_null() && step) {
            step(result);
        }
        if (!result.is_null() && (!result.has("done") || result["done"].boolean())) {
            return result;
        }
    }
}

policy::Binding checked_binding(const std::string& policy,
                                const std::vector<std::string>& settings) {
    policy::Binding binding{policy, {}};
    try {
        for (const std::string& word : settings) {
            binding.settings.push_back(policy::parse_setting(word));
        }
    } catch (const Error& error) {
        throw Error(kUsageError, error.what());
    }
    policy::Options options;
    options.library_directory = policy::default_library_directory();
    return policy::Engine(std::move(options)).check(binding).binding;
}

}  // namespace qufs::cli
