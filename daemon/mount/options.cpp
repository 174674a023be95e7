// SPDX-License-Identifier: GPL-2.0-only
#include "mount/options.hpp"

#include <fmt/core.h>
#include <sys/mount.h>

#include <algorithm>
#include <array>

#include "io/error.hpp"
#include "io/mount_table.hpp"
#include "io/text.hpp"

namespace qufs::mount {
namespace {

// An option replaces the attributes in its mask with its value.
struct AttributeOption {
    std::string_view name;
    uint64_t mask;
    uint64_t value;
};

constexpr auto kAttributeOptions = std::to_array<AttributeOption>({
    {"ro", MOUNT_ATTR_RDONLY, MOUNT_ATTR_RDONLY},
    {"rw", MOUNT_ATTR_RDONLY, 0},
    {"nosuid", MOUNT_ATTR_NOSUID, MOUNT_ATTR_NOSUID},
    {"suid", MOUNT_ATTR_NOSUID, 0},
    {"nodev", MOUNT_ATTR_NODEV, MOUNT_ATTR_NODEV},
    {"dev", MOUNT_ATTR_NODEV, 0},
    {"noexec", MOUNT_ATTR_NOEXEC, MOUNT_ATTR_NOEXEC},
    {"exec", MOUNT_ATTR_NOEXEC, 0},
    {"nosymfollow", MOUNT_ATTR_NOSYMFOLLOW, MOUNT_ATTR_NOSYMFOLLOW},
    {"symfollow", MOUNT_ATTR_NOSYMFOLLOW, 0},
    {"nodiratime", MOUNT_ATTR_NODIRATIME, MOUNT_ATTR_NODIRATIME},
    {"diratime", MOUNT_ATTR_NODIRATIME, 0},
    {"noatime", MOUNT_ATTR__ATIME, MOUNT_ATTR_NOATIME},
    {"atime", MOUNT_ATTR__ATIME, MOUNT_ATTR_RELATIME},
    {"relatime", MOUNT_ATTR__ATIME, MOUNT_ATTR_RELATIME},
    {"strictatime", MOUNT_ATTR__ATIME, MOUNT_ATTR_STRICTATIME},
});

constexpr auto kSuperblockFlags =
    std::to_array<std::string_view>({"sync", "async", "dirsync", "lazytime", "nolazytime"});

// These speak to mount(8) or systemd, which pass some of them on.
constexpr auto kFstabOptions = std::to_array<std::string_view>(
    {"defaults", "auto", "noauto", "nofail", "_netdev", "nouser", "silent", "loud", "comment"});

std::vector<std::string> split_options(std::string_view list) {
    std::vector<std::string> options(1);
    bool quoted = false;
    for (const char character : list) {
        if (character == '"') {
            quoted = !quoted;
        } else if (character == ',' && !quoted) {
            options.emplace_back();
        } else {
            options.back() += character;
        }
    }
    if (quoted) {
        throw Error(EINVAL, fmt::format("the options {} have an unclosed quote", quote(list)));
    }
    std::erase(options, "");
    return options;
}

[[noreturn]] void throw_unknown_option(std::string_view option) {
    std::vector<std::string> valid{"history=on|off", "store=PATH",      "durability=relaxed|strict",
                                   "cache=DIR",      "views=all|admin", "remount"};
    for (const AttributeOption& known : kAttributeOptions) {
        valid.emplace_back(known.name);
    }
    valid.insert(valid.end(), kSuperblockFlags.begin(), kSuperblockFlags.end());
    throw_unknown("mount option", option, valid);
}

std::string one_of(const std::string& key, const std::string& value,
                   const std::vector<std::string>& valid) {
    if (std::ranges::count(valid, value) == 0) {
        throw_unknown("value of " + key, value, valid);
    }
    return value;
}

std::string absolute(const std::string& key, const std::string& value) {
    if (!value.starts_with('/')) {
        throw Error(EINVAL, fmt::format("{} needs an absolute path, not {}", key, quote(value)));
    }
    return value;
}

void apply(Options& options, const std::string& option) {
    const size_t equals = option.find('=');
    const std::string key = option.substr(0, equals);
    const std::string value = equals == std::string::npos ? "" : option.substr(equals + 1);
    const auto* attribute = std::ranges::find(kAttributeOptions, option, &AttributeOption::name);

    if (attribute != kAttributeOptions.end()) {
        options.attributes_cleared |= attribute->mask;
        options.attributes_set = (options.attributes_set & ~attribute->mask) | attribute->value;
    } else if (std::ranges::count(kSuperblockFlags, option) != 0) {
        options.superblock_flags.push_back(option);
    } else if (option == "remount") {
        options.remount = true;
    } else if (key == "history") {
        options.history = one_of(key, value, {"on", "off"});
    } else if (key == "durability") {
        options.durability = one_of(key, value, {"relaxed", "strict"});
    } else if (key == "views") {
        options.views = one_of(key, value, {"all", "admin"});
    } else if (key == "cache") {
        options.cache = absolute(key, value);
    } else if (key == "store") {
        options.store = absolute(key, value);
    } else if (std::ranges::count(kFstabOptions, key) == 0 && !key.starts_with("x-") &&
               !key.starts_with("X-")) {
        throw_unknown_option(option);
    }
}

}  // namespace

Options parse_options(std::string_view list) {
    Options options;
    for (const std::string& option : split_options(list)) {
        apply(options, option);
    }
    if (options.history == "off" && options.durability == "strict") {
        throw Error(EINVAL, "durability=strict needs history=on");
    }
    return options;
}

std::optional<std::string> reported_option(std::string_view list, std::string_view key) {
    for (const std::string_view option : split(list, ",")) {
        if (option.starts_with(key) && option.substr(key.size()).starts_with('=')) {
            return unescape_mount_field(option.substr(key.size() + 1));
        }
    }
    return std::nullopt;
}

}  // namespace qufs::mount
