// SPDX-License-Identifier: GPL-2.0-only
// A worker's end of the socket. Its calls block: the engine keeps the deadlines.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "io/fd.hpp"
#include "policy/protocol.hpp"

namespace qufs::policy {

struct Received {
    std::string bytes;  // a frame without its length
    std::vector<Fd> descriptors;
};

// Empty once the engine has closed its end.
[[nodiscard]] std::optional<Received> receive_from_engine();

void send_to_engine(const Reply& reply);

}  // namespace qufs::policy
