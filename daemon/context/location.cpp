// SPDX-License-Identifier: GPL-2.0-only
#include "context/location.hpp"

#include <arpa/inet.h>
#include <fmt/core.h>
#include <ifaddrs.h>
#include <net/if.h>

#include <algorithm>
#include <cstring>
#include <memory>

#include "context/quantity.hpp"
#include "io/error.hpp"
#include "io/file.hpp"
#include "io/text.hpp"

namespace qufs::context {
namespace {

constexpr size_t kHardwareBytes = 6;
constexpr size_t kNameMax = 64;

std::optional<Address> parse_hex(std::string_view digits, size_t stride) {
    Address address;
    for (size_t at = 0; at < digits.size(); at += stride) {
        const std::string_view pair = digits.substr(at, 2);
        if (std::from_chars(pair.begin(), pair.end(), address.emplace_back(), 16).ptr !=
            pair.begin() + 2) {
            return std::nullopt;
        }
    }
    return address;
}

template <typename Raw>
Address bytes_of(const Raw& raw) {
    Address address(sizeof raw);
    std::memcpy(address.data(), &raw, sizeof raw);
    return address;
}

Subnet parse_subnet(std::string_view text) {
    const size_t slash = text.find('/');
    const auto prefix = parse_address(text.substr(0, slash));
    const auto bits = parse_number<size_t>(text.substr(slash + 1));
    if (!prefix || prefix->size() == kHardwareBytes || !bits || *bits > prefix->size() * 8) {
        throw Error(EINVAL, fmt::format("bad subnet {}; valid: ADDRESS/BITS, such as "
                                        "192.168.1.0/24 or fd00::/64",
                                        quote(text)));
    }
    return {*prefix, *bits};
}

Address parse_gateway(std::string_view text) {
    const std::optional<Address> address = parse_address(text);
    if (!address) {
        throw Error(EINVAL, fmt::format("bad gateway {}; valid: an IP address, or a hardware "
                                        "address such as 52:54:00:12:35:02",
                                        quote(text)));
    }
    return *address;
}

bool contains(const Subnet& subnet, const Address& address) {
    if (address.size() != subnet.prefix.size()) {
        return false;
    }
    for (size_t bit = 0; bit < subnet.bits; ++bit) {
        if (((address[bit / 8] ^ subnet.prefix[bit / 8]) & (0x80U >> bit % 8)) != 0) {
            return false;
        }
    }
    return true;
}

std::vector<Address> read_addresses() {
    ifaddrs* first = nullptr;
    if (::getifaddrs(&first) < 0) {
        return {};
    }
    const std::unique_ptr<ifaddrs, void (*)(ifaddrs*)> list(first, ::freeifaddrs);
    std::vector<Address> addresses;
    for (const ifaddrs* entry = first; entry != nullptr; entry = entry->ifa_next) {
        const sockaddr* address = entry->ifa_addr;
        if (address == nullptr || (entry->ifa_flags & IFF_RUNNING) == 0) {
            continue;
        }
        if (address->sa_family == AF_INET) {
            addresses.push_back(bytes_of(reinterpret_cast<const sockaddr_in*>(address)->sin_addr));
        } else if (address->sa_family == AF_INET6) {
            addresses.push_back(
                bytes_of(reinterpret_cast<const sockaddr_in6*>(address)->sin6_addr));
        }
    }
    return addresses;
}

template <typename Visit>
void for_each_row(const std::string& path, size_t columns, Visit visit) {
    const std::string table = try_read(path).value_or("");
    for (const std::string_view line : split(table, "\n")) {
        if (const auto row = split(line, " \t"); row.size() >= columns) {
            visit(row);
        }
    }
}

std::vector<Address> read_gateways(const std::string& root) {
    std::vector<Address> gateways;
    // Interface, destination, gateway, flags, references, uses, metric, mask.
    for_each_row(root + "/proc/net/route", 8, [&](const auto& row) {
        uint32_t gateway = 0;
        std::from_chars(row[2].begin(), row[2].end(), gateway, 16);
        if (row[7] == "00000000" && gateway != 0) {
            gateways.push_back(bytes_of(gateway));
        }
    });
    // Destination, its length, source, its length, next hop.
    for_each_row(root + "/proc/net/ipv6_route", 5, [&](const auto& row) {
        const std::optional<Address> gateway = parse_hex(row[4], 2);
        if (row[1] == "00" && gateway && *gateway != Address(sizeof(in6_addr))) {
            gateways.push_back(*gateway);
        }
    });
    // IP address, hardware type, flags, hardware address.
    for_each_row(root + "/proc/net/arp", 4, [&](const auto& row) {
        const std::optional<Address> neighbour = parse_address(row[0]);
        const std::optional<Address> hardware = parse_address(row[3]);
        if (neighbour && hardware && row[2] != "0x0" &&
            std::ranges::count(gateways, *neighbour) != 0) {
            gateways.push_back(*hardware);
        }
    });
    return gateways;
}

}  // namespace

std::optional<Address> parse_address(std::string_view text) {
    const std::string terminated(text);
    if (in_addr address{}; ::inet_pton(AF_INET, terminated.c_str(), &address) == 1) {
        return bytes_of(address);
    }
    if (in6_addr address{}; ::inet_pton(AF_INET6, terminated.c_str(), &address) == 1) {
        return bytes_of(address);
    }
    if (text.size() == kHardwareBytes * 3 - 1 && split(text, ":-").size() == kHardwareBytes) {
        return parse_hex(text, 3);
    }
    return std::nullopt;
}

Place parse_place(const std::string& name, std::string_view definition) {
    if (name.empty() || name.size() > kNameMax || printable(name) != name) {
        throw Error(EINVAL, fmt::format("bad location name {}; valid: printable UTF-8 of 1 to {} "
                                        "bytes",
                                        quote(name), kNameMax));
    }
    Place place{name, {}, {}, {}, {}};
    for (const std::string_view term : split(definition, ", \t\r\n")) {
        const std::string_view key = term.substr(0, term.find('='));
        const std::string_view value = term.substr(std::min(key.size() + 1, term.size()));
        if (key == "subnet") {
            place.subnets.push_back(parse_subnet(value));
        } else if (key == "gateway") {
            place.gateways.push_back(parse_gateway(value));
        } else if (key == "latitude") {
            place.latitude = parse_quantity(key, value, kLatitude);
        } else if (key == "longitude") {
            place.longitude = parse_quantity(key, value, kLongitude);
        } else {
            throw_unknown("term of a location", term,
                          {"subnet=ADDRESS/BITS", "gateway=ADDRESS", "latitude=N", "longitude=N"});
        }
    }
    if (place.subnets.empty() && place.gateways.empty()) {
        throw Error(EINVAL, fmt::format("the location {} needs subnet=ADDRESS/BITS or "
                                        "gateway=ADDRESS",
                                        quote(name)));
    }
    return place;
}

Attachment read_attachment(const std::string& root) {
    return {read_addresses(), read_gateways(root)};
}

const Place* locate(const std::vector<Place>& places, const Attachment& attachment) {
    const auto is_on = [&](const Subnet& subnet) {
        return std::ranges::any_of(attachment.addresses,
                                   [&](const Address& own) { return contains(subnet, own); });
    };
    const auto is_behind = [&](const Address& gateway) {
        return std::ranges::count(attachment.gateways, gateway) != 0;
    };
    const Place* best = nullptr;
    size_t most = 0;
    for (const Place& place : places) {
        const size_t conditions = place.subnets.size() + place.gateways.size();
        if (conditions > most && std::ranges::all_of(place.subnets, is_on) &&
            std::ranges::all_of(place.gateways, is_behind)) {
            best = &place;
            most = conditions;
        }
    }
    return best;
}

}  // namespace qufs::context
