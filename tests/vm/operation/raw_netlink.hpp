// SPDX-License-Identifier: GPL-2.0-only
// Messages to the module that are built by hand, as a program other than qufs might build them.
#pragma once

#include <string>

#include "io/fd.hpp"

namespace qufs::test {

[[nodiscard]] std::string bytes_of(const auto& value) {
    return {reinterpret_cast<const char*>(&value), sizeof value};
}

class RawNetlink {
  public:
    struct Reply {
        int error = 0;
        std::string bytes;  // of all the messages
    };

    RawNetlink();

    [[nodiscard]] static std::string attribute(uint16_t type, std::string_view payload);
    [[nodiscard]] static std::string descriptor(int number);

    Reply send(uint8_t command, uint16_t flags, std::string_view attributes) const;
    // To the daemon. The reply has its JSON.
    Reply relay(int directory, const std::string& name, const std::string& arguments) const;

  private:
    Fd socket_;
    uint16_t family_;
};

}  // namespace qufs::test
