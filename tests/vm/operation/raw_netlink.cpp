// SPDX-License-Identifier: GPL-2.0-only
#include "operation/raw_netlink.hpp"

#include <fmt/core.h>
#include <linux/genetlink.h>
#include <qufs/netlink.h>
#include <sys/socket.h>

#include <cstring>

#include "io/error.hpp"
#include "service/protocol.hpp"

namespace qufs::test {
namespace {

template <typename Value>
Value value_at(std::string_view bytes, size_t offset) {
    Value value{};
    bytes.copy(reinterpret_cast<char*>(&value), sizeof value, offset);
    return value;
}

}  // namespace

RawNetlink::RawNetlink()
    : socket_(checked(::socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, NETLINK_GENERIC), "socket")),
      family_(GENL_ID_CTRL) {
    const std::string_view name(QUFS_GENL_NAME, sizeof QUFS_GENL_NAME);
    const std::string found =
        send(CTRL_CMD_GETFAMILY, 0, attribute(CTRL_ATTR_FAMILY_NAME, name)).bytes;
    const size_t at =
        found.find(bytes_of(nlattr{NLA_HDRLEN + sizeof family_, CTRL_ATTR_FAMILY_ID}));
    if (at == std::string::npos) {
        throw Error(ENODEV, "the module has no netlink family");
    }
    family_ = value_at<uint16_t>(found, at + NLA_HDRLEN);
}

std::string RawNetlink::attribute(uint16_t type, std::string_view payload) {
    std::string bytes = bytes_of(nlattr{static_cast<uint16_t>(NLA_HDRLEN + payload.size()), type});
    bytes.append(payload).resize(NLA_ALIGN(NLA_HDRLEN + payload.size()));
    return bytes;
}

std::string RawNetlink::descriptor(int number) {
    return attribute(QUFS_ATTR_FD, bytes_of(number));
}

RawNetlink::Reply RawNetlink::send(uint8_t command, uint16_t flags,
                                   std::string_view attributes) const {
    const nlmsghdr header{static_cast<uint32_t>(NLMSG_HDRLEN + GENL_HDRLEN + attributes.size()),
                          family_, static_cast<uint16_t>(NLM_F_REQUEST | NLM_F_ACK | flags), 0, 0};
    const std::string message = bytes_of(header)
                                    .append(bytes_of(genlmsghdr{command, QUFS_GENL_VERSION, 0}))
                                    .append(attributes);
    checked(::send(socket_.get(), message.data(), message.size(), 0), "send");

    Reply reply;
    for (std::string buffer(size_t{1} << 17, '\0');;) {
        const auto size = static_cast<size_t>(
            checked(::recv(socket_.get(), buffer.data(), buffer.size(), 0), "receive"));
        for (size_t at = 0; at < size;) {
            const auto part = value_at<nlmsghdr>(buffer, at);
            if (part.nlmsg_type == NLMSG_ERROR || part.nlmsg_type == NLMSG_DONE) {
                reply.error = -value_at<int>(buffer, at + NLMSG_HDRLEN);
                return reply;
            }
            constexpr size_t kHeaders = NLMSG_HDRLEN + GENL_HDRLEN;
            reply.bytes.append(buffer, at + kHeaders, part.nlmsg_len - kHeaders);
            at += NLMSG_ALIGN(part.nlmsg_len);
        }
    }
}

RawNetlink::Reply RawNetlink::relay(int directory, const std::string& name,
                                    const std::string& arguments) const {
    const std::string request = fmt::format(R"({{"protocol":{},"command":"{}","arguments":{}}})",
                                            service::kProtocolVersion, name, arguments);
    return send(QUFS_CMD_RELAY, NLM_F_DUMP,
                descriptor(directory) + attribute(QUFS_ATTR_DATA, request));
}

}  // namespace qufs::test
