// SPDX-License-Identifier: GPL-2.0-only
// Settings that are each given at most once. Everything here throws with what would be valid.
#pragma once

#include <map>
#include <qufs/policy.hpp>
#include <vector>

namespace qufs::plugin {

class Settings {
  public:
    Settings(const Setup& setup, const std::vector<std::string>& keys);

    [[nodiscard]] bool yes_or_no(const std::string& key, bool otherwise) const;
    // "2", "1.5s" or "250ms".
    [[nodiscard]] double seconds(const std::string& key, double otherwise) const;
    [[nodiscard]] double number(const std::string& key, double low, double high,
                                double otherwise) const;

  private:
    std::map<std::string, std::string> given_;
};

}  // namespace qufs::plugin
