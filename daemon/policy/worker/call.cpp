// SPDX-License-Identifier: GPL-2.0-only
#include "policy/worker/call.hpp"

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstring>
#include <limits>

#include "policy/worker/channel.hpp"

namespace qufs::policy {
namespace {

constexpr double kUnknown = std::numeric_limits<double>::quiet_NaN();

const CallFrame& frame_of(const qufs_call* call) {
    return *static_cast<const CallFrame*>(call);
}

Finding ask(Query query) noexcept {
    try {
        Reply reply;
        reply.status = Status::kQuery;
        reply.query = std::move(query);
        send_to_engine(reply);
        return decode<Finding>(receive_from_engine().value_or(Received{}).bytes);
    } catch (const std::exception&) {
        return {.error = EIO};
    }
}

template <typename Value>
struct Field {
    std::uint32_t bit;
    const Value& value;
};

const char* read_text(const qufs_call* call, __u32 which) noexcept {
    const Caller& caller = frame_of(call).request.caller;
    const Machine& machine = frame_of(call).request.machine;
    const std::array<Field<std::string>, QUFS_TEXT_LOCATION + 1> fields{{
        {QUFS_FIELD_USER, caller.user},
        {QUFS_FIELD_PROGRAM, caller.program},
        {QUFS_FIELD_CGROUP, caller.cgroup},
        {QUFS_FIELD_HOST, machine.host},
        {QUFS_FIELD_OS, machine.os_name},
        {QUFS_FIELD_OS, machine.os_release},
        {QUFS_FIELD_OS, machine.os_version},
        {QUFS_FIELD_MACHINE, machine.machine},
        {QUFS_FIELD_CPU, machine.cpu_vendor},
        {QUFS_FIELD_CPU, machine.cpu_model},
        {QUFS_FIELD_POWER, machine.power},
        {QUFS_FIELD_LOCATION, machine.location},
    }};
    if (which >= fields.size()) {
        return "";
    }
    frame_of(call).reply.fields |= fields[which].bit;
    return fields[which].value.c_str();
}

double read_number(const qufs_call* call, __u32 which) noexcept {
    const std::uint32_t id = frame_of(call).request.caller.uid;
    const std::optional<double> uid = id == Caller::kNobody ? kUnknown : id;
    const Machine& machine = frame_of(call).request.machine;
    std::optional<Finding>& link = frame_of(call).link;
    if ((which == QUFS_NUMBER_BANDWIDTH || which == QUFS_NUMBER_LATENCY_MS) &&
        machine.link_is_stale && !link) {
        link = ask({Query::Kind::kMeasure});
    }
    const std::array<Field<std::optional<double>>, QUFS_NUMBER_FREE_SPACE + 1> fields{{
        {QUFS_FIELD_USER, uid},
        {QUFS_FIELD_CPU, machine.cpu_mhz},
        {QUFS_FIELD_CPU_LOAD, machine.cpu_load},
        {QUFS_FIELD_MEMORY_LOAD, machine.memory_load},
        {QUFS_FIELD_LOCATION, machine.latitude},
        {QUFS_FIELD_LOCATION, machine.longitude},
        {QUFS_FIELD_BANDWIDTH, link ? link->bandwidth : machine.bandwidth},
        {QUFS_FIELD_LATENCY, link ? link->latency_ms : machine.latency_ms},
        {QUFS_FIELD_FREE_SPACE, machine.free_space},
    }};
    if (which >= fields.size()) {
        return kUnknown;
    }
    frame_of(call).reply.fields |= fields[which].bit;
    return fields[which].value.value_or(kUnknown);
}

const char* read_group(const qufs_call* call, __u32 index, __u32* gid) noexcept {
    const std::vector<Group>& groups = frame_of(call).request.caller.groups;
    frame_of(call).reply.fields |= QUFS_FIELD_GROUPS;
    if (index >= groups.size()) {
        return nullptr;
    }
    *gid = groups[index].gid;
    return groups[index].name.c_str();
}

bool inspect(const qufs_call* call, __u32 representation) {
    if (representation >= call->representation_count) {
        return false;
    }
    std::vector<std::uint32_t>& inspected = frame_of(call).reply.inspected;
    if (std::ranges::find(inspected, representation) == inspected.end()) {
        inspected.push_back(representation);
    }
    return true;
}

__u64 read_size(const qufs_call* call, __u32 index) noexcept {
    return inspect(call, index) ? frame_of(call).request.representations[index].size : 0;
}

__s64 read_bytes(const qufs_call* call, __u32 index, __u64 offset, void* buffer,
                 __u32 length) noexcept {
    if (length > QUFS_READ_MAX || !inspect(call, index)) {
        return -EINVAL;
    }
    const Finding found = ask({Query::Kind::kRead, index, offset, length});
    if (found.error != 0) {
        return -static_cast<__s64>(found.error);
    }
    return static_cast<__s64>(found.bytes.copy(static_cast<char*>(buffer), length));
}

__u32 locate_content(const qufs_call* call, const qufs_content* content,
                     __u64* remote_bytes) noexcept {
    *remote_bytes = 0;
    if (!inspect(call, content->representation) || content->serving == QUFS_SERVE_WITHHELD) {
        return QUFS_ABSENT;
    }
    frame_of(call).reply.fields |= QUFS_FIELD_CACHE;
    if (content->serving == QUFS_SERVE_STORED) {
        const Representation& file =
            frame_of(call).request.representations[content->representation];
        *remote_bytes = file.is_at_hand ? 0 : file.size;
        return file.is_at_hand ? QUFS_AT_HAND : QUFS_ABSENT;
    }
    const Finding found =
        ask({.kind = Query::Kind::kLocate,
             .representation = content->representation,
             .argument = {content->argument, ::strnlen(content->argument, QUFS_ARGUMENT_MAX)},
             .flags = content->flags});
    *remote_bytes = found.remote_bytes;
    return found.presence;
}

__u32 read_writing(const qufs_call* call) noexcept {
    if (frame_of(call).request.is_being_written) {
        frame_of(call).reply.lifetime_ms = 0;
        return 1;
    }
    return 0;
}

void set_command(const qufs_call* call, const char* const* arguments) noexcept {
    std::vector<std::string>& command = frame_of(call).reply.command;
    for (command.clear(); *arguments != nullptr; ++arguments) {
        command.emplace_back(*arguments);
    }
}

void set_reason(const qufs_call* call, const char* reason) noexcept {
    frame_of(call).reason.assign(reason, ::strnlen(reason, kReasonMaxBytes));
}

void shorten_lifetime(const qufs_call* call, __u32 lifetime_ms) noexcept {
    Reply& reply = frame_of(call).reply;
    reply.lifetime_ms = std::min(reply.lifetime_ms, lifetime_ms);
}

void add_declaration(const qufs_call* call, __u32 kind, const char* word) noexcept {
    frame_of(call).reply.declarations.push_back({kind, word});
}

// One more than the limit is kept, of names and of bytes in a name, for the engine to refuse.
void add_name(const qufs_call* call, const char* name) noexcept {
    if (frame_of(call).shown.size() <= QUFS_NAMES_MAX) {
        frame_of(call).shown.emplace_back(name, ::strnlen(name, QUFS_NAME_MAX + 1));
    }
}

void read_range(const qufs_call* call, __u64* offset, __u64* length) noexcept {
    frame_of(call).range_was_read = true;
    *offset = frame_of(call).request.offset;
    *length = frame_of(call).request.length;
}

void add_insertion(const qufs_call* call, const qufs_content* content) noexcept {
    if (frame_of(call).inserted.size() < QUFS_NAMES_MAX) {
        qufs_content& copy = frame_of(call).inserted.emplace_back();
        std::memcpy(&copy, content, std::min<std::size_t>(content->size, sizeof copy));
        copy.size = sizeof copy;
    }
}

}  // namespace

CallFrame::CallFrame(const Request& asked, Reply& answered)
    : qufs_call{}, request(asked), reply(answered) {
    for (const Setting& setting : request.settings) {
        setting_table_.push_back({setting.key.c_str(), setting.value.c_str()});
    }
    for (const Representation& representation : request.representations) {
        representation_table_.push_back(representation.name.c_str());
    }
    size = sizeof(qufs_call);
    flags = request.occasion | (request.anonymous ? QUFS_CALL_ANONYMOUS : 0);
    settings = setting_table_.data();
    setting_count = static_cast<__u32>(setting_table_.size());
    representations = representation_table_.data();
    representation_count = static_cast<__u32>(representation_table_.size());
    stem = request.stem.c_str();
    view = "";
    default_name = request.default_name.c_str();
    name = request.name.c_str();
    text = read_text;
    number = read_number;
    group = read_group;
    file_size = read_size;
    read = read_bytes;
    explain = set_reason;
    limit_lifetime = shorten_lifetime;
    declare = add_declaration;
    show = add_name;
    range = read_range;
    insert = add_insertion;
    locate = locate_content;
    is_being_written = read_writing;
    run = set_command;
}

}  // namespace qufs::policy
