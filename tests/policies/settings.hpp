// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <initializer_list>
#include <map>
#include <qufs/policy.hpp>

namespace qufs::plugin {

// The settings of a test policy, each of which has a default.
class Settings {
  public:
    using Values = std::map<std::string, std::string>;

    Settings(const Setup& setup, Values defaults) : values_(std::move(defaults)) {
        for (const auto& [key, value] : setup.settings()) {
            if (!values_.contains(key)) {
                std::string message = std::string("unknown setting \"") + key + "\"; valid:";
                for (const auto& known : values_) {
                    message += " " + known.first;
                }
                throw std::invalid_argument(message);
            }
            values_[key] = value;
        }
    }

    const std::string& operator[](const std::string& key) const { return values_.at(key); }

  private:
    Values values_;
};

}  // namespace qufs::plugin
