// SPDX-License-Identifier: GPL-2.0-only
// Where a mount's state is. That is .qufs at the lower's root, except on NFS: there each client has
// its own, which store= names, so that no two share a file and root need not write to the server.
#pragma once

#include <string>

#include "io/fd.hpp"

namespace qufs::state {

class Directory;

struct Place {
    Fd parent;               // of the state directory
    std::string name;        // of that
    std::string store;       // the store's file or device, if it is not in there
    bool is_remote = false;  // the lower is on NFS
};

// `store` is the option's value, or empty. Throws EINVAL, saying why, if it does not suit the
// lower.
[[nodiscard]] Place locate(int lower, const std::string& store);

// Throws if state that is kept apart from its lower was last used for another one.
void bind_to_lower(Directory& directory, const std::string& source, int lower);

}  // namespace qufs::state
