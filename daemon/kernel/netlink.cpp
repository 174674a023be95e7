// SPDX-License-Identifier: GPL-2.0-only
#include "kernel/netlink.hpp"

#include <fmt/core.h>
#include <netlink/genl/ctrl.h>
#include <netlink/genl/genl.h>
#include <qufs/upcall.h>

#include <array>
#include <cstring>
#include <memory>
#include <span>
#include <vector>

#include "io/error.hpp"

namespace qufs::kernel {
namespace {

struct Attribute {
    int type;
    std::string payload;
};

// What the callbacks gather. libnl's own error numbers lose the kernel's errno.
struct Reception {
    std::vector<Attribute> attributes;
    bool finished = false;
    int error = 0;
};

int checked_netlink(int result, std::string_view action) {
    if (result < 0) {
        throw Error(EIO, fmt::format("cannot {}: {}", action, nl_geterror(result)));
    }
    return result;
}

int on_message(nl_msg* message, void* argument) noexcept {
    const genlmsghdr* header = genlmsg_hdr(nlmsg_hdr(message));
    int remaining = genlmsg_attrlen(header, 0);
    for (nlattr* attribute = genlmsg_attrdata(header, 0); nla_ok(attribute, remaining) != 0;
         attribute = nla_next(attribute, &remaining)) {
        static_cast<Reception*>(argument)->attributes.push_back(
            {nla_type(attribute), std::string(static_cast<const char*>(nla_data(attribute)),
                                              static_cast<size_t>(nla_len(attribute)))});
    }
    return NL_OK;
}

int on_acknowledgement(nl_msg* /*message*/, void* argument) noexcept {
    static_cast<Reception*>(argument)->finished = true;
    return NL_STOP;
}

// A dump that fails after it has started reports the errno in its last message.
int on_finish(nl_msg* message, void* argument) noexcept {
    const nlmsghdr* header = nlmsg_hdr(message);
    int result = 0;
    if (nlmsg_datalen(header) >= static_cast<int>(sizeof result)) {
        std::memcpy(&result, nlmsg_data(header), sizeof result);
    }
    static_cast<Reception*>(argument)->error = result < 0 ? -result : 0;
    return on_acknowledgement(message, argument);
}

int on_error(sockaddr_nl* /*sender*/, nlmsgerr* error, void* argument) noexcept {
    static_cast<Reception*>(argument)->error = -error->error;
    return on_acknowledgement(nullptr, argument);
}

std::vector<Attribute> receive(nl_sock* socket) {
    const std::unique_ptr<nl_cb, void (*)(nl_cb*)> callbacks(nl_socket_get_cb(socket), nl_cb_put);
    Reception reception;
    nl_cb_set(callbacks.get(), NL_CB_VALID, NL_CB_CUSTOM, on_message, &reception);
    nl_cb_set(callbacks.get(), NL_CB_ACK, NL_CB_CUSTOM, on_acknowledgement, &reception);
    nl_cb_set(callbacks.get(), NL_CB_FINISH, NL_CB_CUSTOM, on_finish, &reception);
    nl_cb_err(callbacks.get(), NL_CB_CUSTOM, on_error, &reception);
    while (!reception.finished) {
        const int result = nl_recvmsgs(socket, callbacks.get());
        if (reception.error != 0) {
            throw_errno("the qufs module refused the request", reception.error);
        }
        checked_netlink(result, "receive from the qufs module");
    }
    return std::move(reception.attributes);
}

Socket connect() {
    Socket socket(nl_socket_alloc(), nl_socket_free);
    if (!socket) {
        throw_errno("cannot open a netlink socket", ENOMEM);
    }
    checked_netlink(genl_connect(socket.get()), "open a netlink socket");
    nl_socket_enable_msg_peek(socket.get());
    return socket;
}

std::vector<Attribute> call(qufs_command command, int directory, std::string_view data) {
    const Socket socket = connect();
    const std::unique_ptr<nl_msg, void (*)(nl_msg*)> message(nlmsg_alloc_size(data.size() + 256),
                                                             nlmsg_free);
    if (!message) {
        throw_errno("cannot prepare a netlink message", ENOMEM);
    }
    const int family = genl_ctrl_resolve(socket.get(), QUFS_GENL_NAME);
    if (family < 0) {
        throw Error(ENODEV, "the qufs module is not loaded; run \"modprobe qufs\"");
    }

    const bool dump = command == QUFS_CMD_RELAY;
    genlmsg_put(message.get(), NL_AUTO_PORT, NL_AUTO_SEQ, family, 0, dump ? NLM_F_DUMP : 0, command,
                QUFS_GENL_VERSION);
    checked_netlink(nla_put_s32(message.get(), QUFS_ATTR_FD, directory), "build a request");
    if (dump) {
        checked_netlink(
            nla_put(message.get(), QUFS_ATTR_DATA, static_cast<int>(data.size()), data.data()),
            "build a request");
    }
    checked_netlink(nl_send_auto(socket.get(), message.get()), "send to the qufs module");
    return receive(socket.get());
}

template <typename Number>
Number number(std::span<const Attribute> attributes, qufs_attribute type) {
    Number value = 0;
    for (const Attribute& attribute : attributes) {
        if (attribute.type == type && attribute.payload.size() == sizeof value) {
            std::memcpy(&value, attribute.payload.data(), sizeof value);
        }
    }
    return value;
}

std::string joined(std::span<const Attribute> attributes, qufs_attribute type) {
    std::string bytes;
    for (const Attribute& attribute : attributes) {
        if (attribute.type == type) {
            bytes += attribute.payload;
        }
    }
    return bytes;
}

std::string text(std::span<const Attribute> attributes, qufs_attribute type) {
    const std::string bytes = joined(attributes, type);
    return bytes.substr(0, bytes.find('\0'));
}

}  // namespace

MountStatus query_status(int directory) {
    const std::vector<Attribute> reply = call(QUFS_CMD_STATUS, directory, {});
    return {.source = text(reply, QUFS_ATTR_SOURCE),
            .lower_type = text(reply, QUFS_ATTR_LOWER_TYPE),
            .options = text(reply, QUFS_ATTR_OPTIONS),
            .daemon_state =
                static_cast<qufs_daemon_state>(number<uint32_t>(reply, QUFS_ATTR_DAEMON_STATE)),
            .daemon_pid = number<uint32_t>(reply, QUFS_ATTR_DAEMON_PID),
            .rules = number<uint32_t>(reply, QUFS_ATTR_RULES),
            .upcalls = number<uint64_t>(reply, QUFS_ATTR_UPCALLS),
            .upcall_failures = number<uint64_t>(reply, QUFS_ATTR_UPCALL_FAILURES),
            .cached_answers = number<uint64_t>(reply, QUFS_ATTR_CACHED_ANSWERS),
            .device = number<uint32_t>(reply, QUFS_ATTR_DEVICE)};
}

MountStats query_stats(int directory) {
    const std::vector<Attribute> reply = call(QUFS_CMD_STATS, directory, {});
    const std::string bytes = joined(reply, QUFS_ATTR_LATENCY);
    std::vector<qufs_latency> latencies(bytes.size() / sizeof(qufs_latency));
    bytes.copy(reinterpret_cast<char*>(latencies.data()), latencies.size() * sizeof(qufs_latency));
    return {.latencies = std::move(latencies),
            .spooled_bytes = number<uint64_t>(reply, QUFS_ATTR_SPOOLED_BYTES),
            .spool_backlog_bytes = number<uint64_t>(reply, QUFS_ATTR_SPOOL_BACKLOG_BYTES),
            .spool_losses = number<uint64_t>(reply, QUFS_ATTR_SPOOL_LOSSES),
            .held_files = number<uint64_t>(reply, QUFS_ATTR_HELD_FILES),
            .held_bytes = number<uint64_t>(reply, QUFS_ATTR_HELD_BYTES)};
}

std::string relay(int directory, std::string_view command) {
    if (command.size() > QUFS_COMMAND_MAX) {
        throw Error(E2BIG, fmt::format("the command takes {} bytes, and the limit is {}",
                                       command.size(), QUFS_COMMAND_MAX));
    }
    return joined(call(QUFS_CMD_RELAY, directory, command), QUFS_ATTR_DATA);
}

Listener::Listener(uint32_t device) : socket_(connect()), device_(device) {
    const int group = checked_netlink(
        genl_ctrl_resolve_grp(socket_.get(), QUFS_GENL_NAME, QUFS_GENL_EVENTS), "find the events");
    checked_netlink(nl_socket_add_membership(socket_.get(), group), "listen to events");
    nl_socket_disable_seq_check(socket_.get());
}

std::optional<qufs_event> Listener::next() {
    // Anyone may send to a socket's port, and only the kernel is believed.
    const auto on_event = [](nl_msg* message, void* argument) noexcept {
        return nlmsg_get_src(message)->nl_pid == 0 ? on_message(message, argument) : NL_SKIP;
    };
    Reception reception;
    nl_socket_modify_cb(socket_.get(), NL_CB_VALID, NL_CB_CUSTOM, on_event, &reception);
    const int result = nl_recvmsgs_default(socket_.get());
    if (result == -NLE_NOMEM) {
        return QUFS_EVENT_NEWS;
    }
    checked_netlink(result, "receive events");
    if (number<uint32_t>(reception.attributes, QUFS_ATTR_DEVICE) != device_) {
        return std::nullopt;
    }
    return static_cast<qufs_event>(number<uint32_t>(reception.attributes, QUFS_ATTR_EVENT));
}

}  // namespace qufs::kernel
