// SPDX-License-Identifier: GPL-2.0-only
#include "support/module_status.hpp"

#include <netlink/genl/ctrl.h>
#include <netlink/genl/genl.h>
#include <qufs/netlink.h>

#include <array>
#include <memory>

#include "io/error.hpp"
#include "io/file.hpp"

namespace qufs::test {
namespace {

int netlink_checked(int result, const char* action) {
    if (result < 0) {
        throw Error(EIO, std::string(action) + ": " + nl_geterror(result));
    }
    return result;
}

int parse_reply(nl_msg* reply, void* argument) {
    std::array<nlattr*, QUFS_ATTR_COUNT> found{};
    if (genlmsg_parse(nlmsg_hdr(reply), 0, found.data(), QUFS_ATTR_COUNT - 1, nullptr) < 0) {
        return -NLE_PARSE_ERR;
    }
    for (const int required : {QUFS_ATTR_DAEMON_STATE, QUFS_ATTR_DAEMON_PID, QUFS_ATTR_UPCALLS,
                               QUFS_ATTR_CACHED_ANSWERS}) {
        if (found.at(required) == nullptr) {
            return -NLE_MISSING_ATTR;
        }
    }
    *static_cast<ModuleStatus*>(argument) = {
        .daemon_state = nla_get_u32(found[QUFS_ATTR_DAEMON_STATE]),
        .daemon_pid = static_cast<pid_t>(nla_get_u32(found[QUFS_ATTR_DAEMON_PID])),
        .upcalls = nla_get_u64(found[QUFS_ATTR_UPCALLS]),
        .cached_answers = nla_get_u64(found[QUFS_ATTR_CACHED_ANSWERS]),
    };
    return NL_OK;
}

}  // namespace

ModuleStatus module_status(const Path& mountpoint) {
    const Fd root = open_at(AT_FDCWD, mountpoint, O_PATH | O_DIRECTORY);
    const std::unique_ptr<nl_sock, decltype(&nl_socket_free)> socket(nl_socket_alloc(),
                                                                     nl_socket_free);
    const std::unique_ptr<nl_msg, decltype(&nlmsg_free)> request(nlmsg_alloc(), nlmsg_free);
    netlink_checked(genl_connect(socket.get()), "connect to netlink");
    const int family =
        netlink_checked(genl_ctrl_resolve(socket.get(), QUFS_GENL_NAME), "find the qufs family");

    genlmsg_put(request.get(), NL_AUTO_PORT, NL_AUTO_SEQ, family, 0, 0, QUFS_CMD_STATUS,
                QUFS_GENL_VERSION);
    netlink_checked(nla_put_s32(request.get(), QUFS_ATTR_FD, root.get()), "build a request");
    ModuleStatus status;
    nl_socket_disable_auto_ack(socket.get());
    nl_socket_modify_cb(socket.get(), NL_CB_VALID, NL_CB_CUSTOM, parse_reply, &status);
    netlink_checked(nl_send_auto(socket.get(), request.get()), "ask the module for its status");
    netlink_checked(nl_recvmsgs_default(socket.get()), "read the module's status");
    return status;
}

}  // namespace qufs::test
