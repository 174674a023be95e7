// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include "service/guardian.hpp"

namespace qufs::service {

// What a mount needs once it has seals.
struct Guardian::Protector {
    Protector(Guardian& guardian, Fd directory);

    Fd root;
    integrity::Seals seals;
    integrity::Mender mender;
    integrity::Sealer sealer;  // the thread's
};

}  // namespace qufs::service
