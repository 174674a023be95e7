// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <cstdint>
#include <map>
#include <string>

namespace qufs::test {

// The values in a command's JSON output, by JSON pointer: report["/daemon/state"]. Strings lose
// their quotes, an empty array is "null", and a value that is not there is "absent".
class Report {
  public:
    explicit Report(const std::string& json);

    std::string operator[](const std::string& pointer) const;
    [[nodiscard]] std::uint64_t number(const std::string& pointer) const;

  private:
    std::map<std::string, std::string> values_;
};

class Mount;

// Of `qufs status`, healthy or not.
[[nodiscard]] Report status_of(const Mount& mount);

}  // namespace qufs::test
