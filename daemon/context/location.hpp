// SPDX-License-Identifier: GPL-2.0-only
// Where the machine is, judged by the networks that it is on. Nothing is sent.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace qufs::context {

// In network order: 4 bytes for IPv4, 16 for IPv6, 6 for a hardware address.
using Address = std::vector<unsigned char>;

[[nodiscard]] std::optional<Address> parse_address(std::string_view text);

struct Subnet {
    Address prefix;
    size_t bits = 0;
};

struct Place {
    std::string name;
    std::vector<Subnet> subnets;
    std::vector<Address> gateways;
    std::optional<double> latitude;
    std::optional<double> longitude;
};

struct Attachment {
    std::vector<Address> addresses;  // of the interfaces that are running
    std::vector<Address> gateways;   // of the default routes: IP and hardware addresses
};

// Parses "subnet=10.0.2.0/24,gateway=10.0.2.2,latitude=42.3,longitude=-83.7". Throws EINVAL.
[[nodiscard]] Place parse_place(const std::string& name, std::string_view definition);

// `root` is put before /proc.
[[nodiscard]] Attachment read_attachment(const std::string& root);

// Of the places whose conditions all hold, the first with the most. Null if there is none.
[[nodiscard]] const Place* locate(const std::vector<Place>& places, const Attachment& attachment);

}  // namespace qufs::context
