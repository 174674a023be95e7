// SPDX-License-Identifier: GPL-2.0-only
#include "context/fields.hpp"

#include <fmt/core.h>
#include <qufs/types.h>

#include <algorithm>
#include <array>

#include "context/quantity.hpp"
#include "io/error.hpp"
#include "io/text.hpp"

namespace qufs::context {
namespace {

using policy::Machine;

constexpr size_t kTextMax = 255;

struct Key {
    std::string_view name;
    uint32_t field;
    std::string Machine::*text = nullptr;
    std::optional<double> Machine::*number = nullptr;
    Range range{};
};

constexpr Range kFraction{0, 1, false, "a number from 0 to 1"};
constexpr Range kMegahertz{0, 1e6, false, "a number of MHz"};
constexpr Range kMilliseconds{0, 1e9, false, "a number of milliseconds"};

constexpr auto kKeys = std::to_array<Key>({
    {"host", QUFS_FIELD_HOST, &Machine::host},
    {"os", QUFS_FIELD_OS, &Machine::os_name},
    {"os-release", QUFS_FIELD_OS, &Machine::os_release},
    {"os-version", QUFS_FIELD_OS, &Machine::os_version},
    {"machine", QUFS_FIELD_MACHINE, &Machine::machine},
    {"cpu", QUFS_FIELD_CPU, &Machine::cpu_model},
    {"cpu-vendor", QUFS_FIELD_CPU, &Machine::cpu_vendor},
    {"cpu-mhz", QUFS_FIELD_CPU, nullptr, &Machine::cpu_mhz, kMegahertz},
    {"cpu-load", QUFS_FIELD_CPU_LOAD, nullptr, &Machine::cpu_load, kFraction},
    {"memory-load", QUFS_FIELD_MEMORY_LOAD, nullptr, &Machine::memory_load, kFraction},
    {"power", QUFS_FIELD_POWER, &Machine::power},
    {"location", QUFS_FIELD_LOCATION, &Machine::location},
    {"latitude", QUFS_FIELD_LOCATION, nullptr, &Machine::latitude, kLatitude},
    {"longitude", QUFS_FIELD_LOCATION, nullptr, &Machine::longitude, kLongitude},
    {"bandwidth", QUFS_FIELD_BANDWIDTH, nullptr, &Machine::bandwidth, kBytes},
    {"latency", QUFS_FIELD_LATENCY, nullptr, &Machine::latency_ms, kMilliseconds},
    {"free-space", QUFS_FIELD_FREE_SPACE, nullptr, &Machine::free_space, kBytes},
});

// These can be neither shown nor overridden.
constexpr auto kOtherKeys = std::to_array<Key>({
    {"user", QUFS_FIELD_USER},
    {"groups", QUFS_FIELD_GROUPS},
    {"program", QUFS_FIELD_PROGRAM},
    {"cgroup", QUFS_FIELD_CGROUP},
    {"cache", QUFS_FIELD_CACHE},
});

const Key& find(const std::string& name) {
    const auto* key = std::ranges::find(kKeys, name, &Key::name);
    if (key == kKeys.end()) {
        throw_unknown("context key", name, keys());
    }
    return *key;
}

}  // namespace

std::vector<std::string> keys() {
    std::vector<std::string> names;
    names.reserve(kKeys.size());
    for (const Key& key : kKeys) {
        names.emplace_back(key.name);
    }
    return names;
}

uint32_t field_of(const std::string& key) {
    return find(key).field;
}

std::optional<std::string> get(const Machine& machine, const std::string& key) {
    const Key& found = find(key);
    if (found.text != nullptr) {
        const std::string& text = machine.*found.text;
        return text.empty() ? std::nullopt : std::optional(text);
    }
    const std::optional<double>& number = machine.*found.number;
    if (!number) {
        return std::nullopt;
    }
    return found.range.bytes ? fmt::format("{:.0f}", *number) : fmt::format("{:.9g}", *number);
}

void set(Machine& machine, const std::string& key, const std::string& value) {
    const Key& found = find(key);
    if (found.text == nullptr) {
        machine.*found.number = parse_quantity(key, value, found.range);
        return;
    }
    if (found.field == QUFS_FIELD_POWER && value != "ac" && value != "battery") {
        throw_unknown("power state", value, {"ac", "battery"});
    }
    if (value.size() > kTextMax || printable(value) != value) {
        throw Error(EINVAL, fmt::format("bad {} {}; valid: printable UTF-8 of up to {} bytes", key,
                                        quote(value), kTextMax));
    }
    machine.*found.text = value;
}

uint32_t difference(const Machine& one, const Machine& other) {
    uint32_t fields = one.is_remote != other.is_remote ? QUFS_FIELD_CACHE : 0;
    for (const Key& key : kKeys) {
        if (key.text != nullptr ? one.*key.text != other.*key.text
                                : one.*key.number != other.*key.number) {
            fields |= key.field;
        }
    }
    return fields;
}

std::vector<std::string> field_names(uint32_t fields) {
    std::vector<std::string> names;
    const auto name_once = [&](const Key& key) {
        if ((fields & key.field) != 0) {
            names.emplace_back(key.name);
            fields &= ~key.field;
        }
    };
    std::ranges::for_each(kOtherKeys, name_once);
    std::ranges::for_each(kKeys, name_once);
    return names;
}

}  // namespace qufs::context
