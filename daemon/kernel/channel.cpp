// SPDX-License-Identifier: GPL-2.0-only
#include "kernel/channel.hpp"

#include <qufs/netlink.h>
#include <sys/ioctl.h>

#include <cstring>
#include <thread>

#include "io/error.hpp"
#include "io/file.hpp"

namespace qufs::kernel {
namespace {

uint64_t address_of(const void* pointer) {
    return reinterpret_cast<uintptr_t>(pointer);
}

std::string text(std::span<const char> field) {
    return {field.data(), ::strnlen(field.data(), field.size())};
}

// A mount that is going away needs nothing more.
void require(int error, std::string_view action) {
    if (error != 0 && error != ESHUTDOWN) {
        throw_errno(action, error);
    }
}

}  // namespace

Channel::Channel(int mount) : device_(open_at(AT_FDCWD, QUFS_DEVICE, O_RDWR)) {
    // A daemon that has just been killed takes a moment to close its device.
    constexpr int kAttempts = 50;
    constexpr std::chrono::milliseconds kPause{20};
    qufs_attach attach{
        .version = QUFS_PROTOCOL_VERSION, .mount_fd = mount, .lower_fd = -1, .reserved = 0};
    int error = control(QUFS_IOC_ATTACH, &attach);
    for (int attempt = 1; error == EBUSY && attempt < kAttempts; ++attempt) {
        std::this_thread::sleep_for(kPause);
        error = control(QUFS_IOC_ATTACH, &attach);
    }
    if (error == EBUSY) {
        throw Error(error, "the mount already has a daemon");
    }
    if (error == EPROTO) {
        throw Error(error, "qufsd and the qufs module are of different versions");
    }
    if (error != 0) {
        throw_errno("cannot attach to the mount", error);
    }
    lower_.reset(attach.lower_fd);
    checked(::fcntl(lower_.get(), F_SETFD, FD_CLOEXEC), "cannot keep the lower from workers");
}

int Channel::control(unsigned long command, const void* argument) const {
    while (::ioctl(device_.get(), command, argument) < 0) {
        if (errno != EINTR) {
            return errno;
        }
    }
    return 0;
}

std::optional<service::Request> Channel::next(Buffers& buffers) {
    const qufs_next where{.request = address_of(&buffers.request),
                          .groups = address_of(buffers.groups.data()),
                          .command = address_of(buffers.command.data())};
    const int error = control(QUFS_IOC_NEXT, &where);
    if (error == ESHUTDOWN) {
        return std::nullopt;
    }
    require(error, "cannot take a request");
    const qufs_request& wire = buffers.request;
    const auto groups = std::span(buffers.groups).first(wire.caller.group_count);
    return service::Request{.id = wire.id,
                            .epoch = wire.epoch,
                            .type = wire.type,
                            .flags = wire.flags,
                            .rule = wire.rule,
                            .directory = Fd(wire.directory_fd),
                            .source = Fd(wire.source_fd),
                            .edit = static_cast<qufs_edit_kind>(wire.edit),
                            .offset = wire.offset,
                            .length = wire.length,
                            .variant = wire.variant,
                            .data = Fd(wire.data_fd),
                            .uid = wire.caller.uid,
                            .gid = wire.caller.gid,
                            .groups = {groups.begin(), groups.end()},
                            .program = text(wire.caller.program),
                            .cgroup = text(wire.caller.cgroup),
                            .view = text(wire.view),
                            .name = text(wire.name),
                            .shown_name = text(wire.shown_name),
                            .path = text(wire.path),
                            .new_path = text(wire.new_path),
                            .command = {buffers.command.data(), wire.command_length}};
}

void Channel::load_rules(const rules::Table& table) {
    const qufs_rule_table wire{.directories = address_of(table.directories.data()),
                               .rules = address_of(table.rules.data()),
                               .views = address_of(table.views.data()),
                               .directory_count = static_cast<uint32_t>(table.directories.size()),
                               .rule_count = static_cast<uint32_t>(table.rules.size()),
                               .view_count = static_cast<uint32_t>(table.views.size()),
                               .reserved = 0};
    require(control(QUFS_IOC_LOAD_RULES, &wire), "the module refused the rules");
}

void Channel::invalidate(uint32_t fields) {
    require(control(QUFS_IOC_INVALIDATE, &fields), "cannot invalidate answers");
}

void Channel::extend() {
    require(control(QUFS_IOC_EXTEND, nullptr), "cannot extend deadlines");
}

void Channel::prune() {
    require(control(QUFS_IOC_PRUNE, nullptr), "cannot prune answers");
}

// It fails only once the mount is gone.
void Channel::announce() noexcept {
    std::ignore = control(QUFS_IOC_ANNOUNCE, nullptr);
}

void Channel::forget(int source) {
    require(control(QUFS_IOC_FORGET, &source), "cannot drop a file's answers");
}

void Channel::set_caching(const qufs_caching& caching) {
    require(control(QUFS_IOC_CACHING, &caching), "cannot set up the cache");
}

std::string Channel::take_notices() {
    const auto buffer = std::make_unique_for_overwrite<std::array<char, QUFS_NOTICES_MAX>>();
    const int length = ::ioctl(device_.get(), QUFS_IOC_NOTICES, buffer->data());
    require(length < 0 ? errno : 0, "cannot take notices");
    return {buffer->data(), static_cast<size_t>(std::max(length, 0))};
}

void Channel::set_spool(const qufs_spool_settings& settings) {
    require(control(QUFS_IOC_SPOOL, &settings), "cannot set up the spool");
}

void Channel::flush(qufs_flush& flush) {
    if (const int error = control(QUFS_IOC_FLUSH, &flush); error != 0) {
        throw_errno("cannot flush the spool", error);
    }
}

void Channel::drop_stray(const qufs_stray& stray) {
    require(control(QUFS_IOC_STRAY, &stray), "cannot remove the spool's link to a live file");
}

void Channel::release(qufs_release& release) {
    require(control(QUFS_IOC_RELEASE, &release), "cannot release removed files");
}

void Channel::defer(int file) {
    require(control(QUFS_IOC_DEFER, &file), "cannot hand over a removed file");
}

bool Channel::reply(const qufs_reply& reply) const {
    const int error = control(QUFS_IOC_REPLY, &reply);
    if (error != ENOENT) {
        require(error, "the module refused the reply");
    }
    return error == 0;
}

bool Channel::reply_error(uint64_t id, int error) {
    return reply({id, 0, 0, static_cast<uint32_t>(error)});
}

bool Channel::reply_answers(uint64_t id, std::span<const qufs_answer> answers) {
    return reply({id, address_of(answers.data()), static_cast<uint32_t>(answers.size()), 0});
}

bool Channel::reply_file(uint64_t id, int file) {
    return reply({id, address_of(&file), 1, 0});
}

bool Channel::reply_output(uint64_t id, std::string_view output) {
    return reply({id, address_of(output.data()), static_cast<uint32_t>(output.size()), 0});
}

}  // namespace qufs::kernel
