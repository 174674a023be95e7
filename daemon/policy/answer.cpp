// SPDX-License-Identifier: GPL-2.0-only
#include "policy/answer.hpp"

namespace qufs::policy {

qufs_answer Answer::to_wire(std::uint32_t rule, std::vector<qufs_shown>& storage) const {
    storage.clear();
    for (const Shown& name : shown) {
        storage.push_back(name.wire);
    }
    qufs_answer wire{.rule = rule,
                     .fields = fields,
                     .lifetime_ms = lifetime_ms,
                     .shown_count = static_cast<__u32>(storage.size()),
                     .shown = reinterpret_cast<std::uintptr_t>(storage.data()),
                     .source = source,
                     .policy_file = policy_file,
                     .container = container,
                     .name = {}};
    source_name.copy(wire.name, QUFS_NAME_MAX);
    return wire;
}

}  // namespace qufs::policy
