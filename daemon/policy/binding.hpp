// SPDX-License-Identifier: GPL-2.0-only
// A policy with its settings, as a rule or a container's .policy file holds it.
#pragma once

#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

namespace qufs::policy {

inline constexpr std::size_t kPolicyFileMaxBytes = std::size_t{64} * 1024;

struct Setting {
    std::string key;
    std::string value;

    bool operator==(const Setting&) const = default;
};

struct Binding {
    std::string policy;
    std::vector<Setting> settings;  // a key may repeat; order matters only within one key

    bool operator==(const Binding&) const = default;
};

// Splits "KEY=VALUE". Throws Error(EINVAL), quoting the word, if it has no key.
[[nodiscard]] Setting parse_setting(std::string_view word);

// Reads the text of a .policy file. Throws Error(EINVAL) with the line and the cause. Whether the
// policy exists and takes these settings is for Engine::check to say.
[[nodiscard]] Binding parse_policy_file(std::string_view bytes);

// Throws Error(EINVAL) if the binding would not read back: it is too large, or not UTF-8.
[[nodiscard]] std::string format_policy_file(const Binding& binding);

}  // namespace qufs::policy
