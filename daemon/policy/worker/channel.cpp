// SPDX-License-Identifier: GPL-2.0-only
#include "policy/worker/channel.hpp"

#include <sys/socket.h>

#include <array>
#include <cstring>

#include "io/error.hpp"
#include "io/file.hpp"

namespace qufs::policy {
namespace {

// Appends what has arrived. The engine never sends a frame before the last one is answered.
bool receive_more(Received& received) {
    std::array<char, 16384> buffer;
    alignas(cmsghdr) std::array<char, CMSG_SPACE(kDescriptorsMax * sizeof(int))> control{};
    iovec piece{buffer.data(), buffer.size()};
    msghdr message{nullptr, 0, &piece, 1, control.data(), control.size(), 0};
    const ssize_t count = checked(::recvmsg(kChannelFd, &message, 0), "cannot read a request");
    received.bytes.append(buffer.data(), static_cast<std::size_t>(count));
    if (const cmsghdr* header = CMSG_FIRSTHDR(&message)) {
        for (std::size_t at = 0; CMSG_LEN(at) < header->cmsg_len; at += sizeof(int)) {
            int descriptor = -1;
            std::memcpy(&descriptor, CMSG_DATA(header) + at, sizeof descriptor);
            received.descriptors.emplace_back(descriptor);
        }
    }
    return count > 0;
}

}  // namespace

std::optional<Received> receive_from_engine() {
    Received received;
    std::uint32_t length = 0;
    while (received.bytes.size() < sizeof length + length) {
        if (!receive_more(received)) {
            return std::nullopt;
        }
        if (received.bytes.size() >= sizeof length) {
            std::memcpy(&length, received.bytes.data(), sizeof length);
        }
    }
    received.bytes.erase(0, sizeof length);
    return received;
}

void send_to_engine(const Reply& reply) {
    write_all(kChannelFd, encode_frame(reply), "the reply");
}

}  // namespace qufs::policy
