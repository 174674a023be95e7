// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include "io/log.hpp"
#include "kernel/channel.hpp"
#include "service/service.hpp"

namespace qufs::kernel {

// Passes requests to the service until the mount is gone. A thread is added whenever all are busy,
// up to a limit, so that a slow request does not hold up the others.
void serve(Channel& channel, service::Service& service, Logger& log);

}  // namespace qufs::kernel
