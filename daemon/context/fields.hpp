// SPDX-License-Identifier: GPL-2.0-only
// The machine's context by key, as `qufs context` shows and overrides it.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "policy/context.hpp"

namespace qufs::context {

[[nodiscard]] std::vector<std::string> keys();

// These throw EINVAL for an unknown key or a bad value, and say what is valid.
[[nodiscard]] uint32_t field_of(const std::string& key);  // QUFS_FIELD_*
[[nodiscard]] std::optional<std::string> get(const policy::Machine& machine,
                                             const std::string& key);
void set(policy::Machine& machine, const std::string& key, const std::string& value);

// The QUFS_FIELD_* in which they differ.
[[nodiscard]] uint32_t difference(const policy::Machine& one, const policy::Machine& other);

// "user", "cpu-load": a word for each QUFS_FIELD_* in the set.
[[nodiscard]] std::vector<std::string> field_names(uint32_t fields);

}  // namespace qufs::context
