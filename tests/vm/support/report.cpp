// SPDX-License-Identifier: GPL-2.0-only
#include "support/report.hpp"

#include <nlohmann/json.hpp>

#include "support/mount.hpp"

namespace qufs::test {

Report::Report(const std::string& json) {
    const nlohmann::json flat = nlohmann::json::parse(json).flatten();
    for (const auto& [pointer, value] : flat.items()) {
        values_[pointer] = value.is_string() ? value.get<std::string>() : value.dump();
    }
}

std::string Report::operator[](const std::string& pointer) const {
    const auto found = values_.find(pointer);
    return found == values_.end() ? "absent" : found->second;
}

std::uint64_t Report::number(const std::string& pointer) const {
    return std::stoull(values_.at(pointer));
}

Report status_of(const Mount& mount) {
    return Report(mount.try_qufs({"status", ".", "--json"}).out);
}

}  // namespace qufs::test
