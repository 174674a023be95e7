// SPDX-License-Identifier: GPL-2.0-only
#include "common/settings.hpp"

#include <fmt/core.h>

#include "common/conditions.hpp"
#include "io/text.hpp"

namespace qufs::plugin {

Settings::Settings(const Setup& setup, const std::vector<std::string>& keys) {
    for (const auto& [key, value] : setup.settings()) {
        if (std::ranges::count(keys, key) == 0) {
            throw_unknown("setting", key, keys);
        }
        if (!given_.emplace(key, trim(value)).second) {
            reject(key, "is given twice");
        }
    }
}

bool Settings::yes_or_no(const std::string& key, bool otherwise) const {
    const auto found = given_.find(key);
    if (found == given_.end()) {
        return otherwise;
    }
    if (found->second != "yes" && found->second != "no") {
        throw_unknown("value of " + key, found->second, {"yes", "no"});
    }
    return found->second == "yes";
}

double Settings::seconds(const std::string& key, double otherwise) const {
    constexpr double kHour = 3600;
    const auto found = given_.find(key);
    if (found == given_.end()) {
        return otherwise;
    }
    std::string_view text = found->second;
    const bool is_in_milliseconds = text.ends_with("ms");
    text.remove_suffix(is_in_milliseconds ? 2 : text.ends_with('s') ? 1 : 0);
    const double seconds =
        parse_number<double>(trim(text)).value_or(0) / (is_in_milliseconds ? 1000 : 1);
    if (!(seconds > 0 && seconds <= kHour)) {
        reject(key + '=' + found->second, "needs a time of up to an hour, such as 2s or 250ms");
    }
    return seconds;
}

double Settings::number(const std::string& key, double low, double high, double otherwise) const {
    const auto found = given_.find(key);
    if (found == given_.end()) {
        return otherwise;
    }
    const double value = parse_number<double>(found->second).value_or(low - 1);
    if (!(value >= low && value <= high)) {
        reject(key + '=' + found->second, fmt::format("needs a number from {} to {}", low, high));
    }
    return value;
}

}  // namespace qufs::plugin
