// SPDX-License-Identifier: GPL-2.0-only
#include "policy/protocol.hpp"

#include <concepts>
#include <cstring>
#include <tuple>
#include <type_traits>

#include "io/error.hpp"

namespace qufs::policy {
namespace {

template <typename Value, typename Plain>
concept Is = std::same_as<std::remove_const_t<Value>, Plain>;

// One list of members for each structure serves both directions.
auto members(Is<Setting> auto& v) {
    return std::tie(v.key, v.value);
}
auto members(Is<Group> auto& v) {
    return std::tie(v.gid, v.name);
}
auto members(Is<Caller> auto& v) {
    return std::tie(v.uid, v.user, v.groups, v.program, v.cgroup);
}
auto members(Is<Machine> auto& v) {
    return std::tie(v.host, v.os_name, v.os_release, v.os_version, v.machine, v.cpu_vendor,
                    v.cpu_model, v.cpu_mhz, v.cpu_load, v.memory_load, v.power, v.location,
                    v.latitude, v.longitude, v.bandwidth, v.latency_ms, v.free_space, v.is_remote,
                    v.link_is_stale);
}
auto members(Is<Representation> auto& v) {
    return std::tie(v.name, v.size, v.is_at_hand);
}
auto members(Is<Request> auto& v) {
    return std::tie(v.operation, v.settings, v.representations, v.stem, v.default_name, v.name,
                    v.view, v.anonymous, v.policy_file, v.caller, v.machine, v.edit, v.offset,
                    v.length, v.argument, v.occasion, v.is_being_written, v.command);
}
auto members(Is<Item> auto& v) {
    return std::tie(v.name, v.serving, v.representation, v.flags, v.argument, v.reason,
                    v.edits_allowed, v.edits_refused, v.insert, v.eviction);
}
auto members(Is<Declaration> auto& v) {
    return std::tie(v.kind, v.word);
}
auto members(Is<Query> auto& v) {
    return std::tie(v.kind, v.representation, v.offset, v.length, v.argument, v.flags);
}
auto members(Is<Finding> auto& v) {
    return std::tie(v.error, v.bytes, v.presence, v.remote_bytes, v.bandwidth, v.latency_ms);
}
auto members(Is<Reply> auto& v) {
    return std::tie(v.status, v.reason, v.renames, v.chooses_content, v.caches, v.declarations,
                    v.items, v.fields, v.lifetime_ms, v.inspected, v.command, v.query);
}

struct Writer {
    std::string bytes;

    template <typename Value>
    void put(const Value& value) {
        if constexpr (std::is_scalar_v<Value>) {
            bytes.append(reinterpret_cast<const char*>(&value), sizeof value);
        } else {
            std::apply([&](const auto&... member) { (put(member), ...); }, members(value));
        }
    }
    void put(const std::string& text) {
        put(static_cast<std::uint32_t>(text.size()));
        bytes += text;
    }
    void put(const std::optional<double>& number) {
        put(number.has_value());
        put(number.value_or(0));
    }
    template <typename Element>
    void put(const std::vector<Element>& elements) {
        put(static_cast<std::uint32_t>(elements.size()));
        for (const Element& element : elements) {
            put(element);
        }
    }
};

struct Reader {
    std::string_view rest;

    [[noreturn]] static void malformed() { throw Error(EPROTO, "sent a malformed message"); }

    std::string_view take(std::size_t count) {
        if (count > rest.size()) {
            malformed();
        }
        const std::string_view taken = rest.substr(0, count);
        rest.remove_prefix(count);
        return taken;
    }
    template <typename Value>
    Value next() {
        Value value{};
        get(value);
        return value;
    }

    template <typename Value>
    void get(Value& value) {
        if constexpr (std::is_scalar_v<Value>) {
            std::memcpy(&value, take(sizeof value).data(), sizeof value);
        } else {
            std::apply([&](auto&... member) { (get(member), ...); }, members(value));
        }
    }
    void get(bool& flag) { flag = take(1)[0] != 0; }
    void get(std::string& text) { text = take(next<std::uint32_t>()); }
    void get(std::optional<double>& number) {
        const bool known = next<bool>();
        const auto value = next<double>();
        number = known ? std::optional(value) : std::nullopt;
    }
    // The count is not trusted for an allocation: each element must first be there.
    template <typename Element>
    void get(std::vector<Element>& elements) {
        for (auto count = next<std::uint32_t>(); count > 0; --count) {
            elements.push_back(next<Element>());
        }
    }
};

}  // namespace

template <typename Message>
std::string encode_frame(const Message& message) {
    Writer writer;
    writer.bytes.reserve(1024);
    std::uint32_t length = 0;
    writer.put(length);
    writer.put(message);
    if (writer.bytes.size() > kMessageMaxBytes) {
        throw Error(E2BIG, "a message between the daemon and the policy is too large");
    }
    length = static_cast<std::uint32_t>(writer.bytes.size() - sizeof length);
    std::memcpy(writer.bytes.data(), &length, sizeof length);
    return std::move(writer.bytes);
}

template <typename Message>
Message decode(std::string_view bytes) {
    Reader reader{bytes};
    auto message = reader.next<Message>();
    if (!reader.rest.empty()) {
        Reader::malformed();
    }
    return message;
}

template std::string encode_frame(const Request&);
template std::string encode_frame(const Reply&);
template std::string encode_frame(const Finding&);
template Request decode(std::string_view);
template Reply decode(std::string_view);
template Finding decode(std::string_view);

}  // namespace qufs::policy
