// SPDX-License-Identifier: GPL-2.0-only
#include "io/json.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <nlohmann/json.hpp>

#include "io/error.hpp"
#include "io/text.hpp"

// Documents are trees of bounded depth, so recursion is safe.
namespace qufs {
namespace {

using Document = nlohmann::ordered_json;

constexpr int kDepthMax = 16;

std::string from_hex(std::string_view hex) {
    std::string bytes;
    for (size_t at = 0; at < hex.size(); at += 2) {
        const std::string_view pair = hex.substr(at, 2);
        unsigned char byte = 0;
        if (std::from_chars(pair.begin(), pair.end(), byte, 16).ptr - pair.begin() != 2) {
            throw Error(EBADMSG, fmt::format("{} is not hexadecimal", quote(hex)));
        }
        bytes += static_cast<char>(byte);
    }
    return bytes;
}

Document encode_string(const std::string& bytes) {
    if (is_utf8(bytes)) {
        return bytes;
    }
    Document wrapper = Document::object();
    wrapper["hex"] = to_hex(bytes);
    return wrapper;
}

Document encode(const Json& value) {
    Document document;
    switch (value.type()) {
        case Json::Type::null:
            break;
        case Json::Type::boolean:
            return value.boolean();
        case Json::Type::integer:
            return value.integer();
        case Json::Type::string:
            return encode_string(value.string());
        case Json::Type::array:
            document = Document::array();
            for (const Json& item : value.items()) {
                document.push_back(encode(item));
            }
            break;
        case Json::Type::object:
            document = Document::object();
            for (const auto& [key, member] : value.members()) {
                document[printable(key)] = encode(member);
            }
            break;
    }
    return document;
}

Json decode(const Document& document) {
    if (document.is_null()) {
        return {};
    }
    if (document.is_boolean()) {
        return document.get<bool>();
    }
    if (document.is_number_integer()) {
        return document.get<int64_t>();
    }
    if (document.is_string()) {
        return document.get<std::string>();
    }
    if (document.is_array()) {
        Json array = Json::array();
        for (const Document& item : document) {
            array.push(decode(item));
        }
        return array;
    }
    if (!document.is_object()) {
        throw Error(EBADMSG, fmt::format("{} is not an integer", document.dump()));
    }
    if (document.size() == 1 && document.contains("hex")) {
        return from_hex(document.front().get<std::string>());
    }
    Json object = Json::object();
    for (const auto& member : document.items()) {
        object.set(member.key(), decode(member.value()));
    }
    return object;
}

}  // namespace

Json::Json() : type_(Type::null) {}
Json::Json(Type type) : type_(type) {}
Json::Json(std::string bytes) : type_(Type::string), string_(std::move(bytes)) {}
Json::Json(const char* bytes) : type_(Type::string), string_(bytes) {}
Json::Json(const std::vector<std::string>& strings)
    : type_(Type::array), items_(strings.begin(), strings.end()) {}
Json::Json(const Json& other) = default;
Json::Json(Json&& other) noexcept = default;
Json& Json::operator=(const Json& other) = default;
Json& Json::operator=(Json&& other) noexcept = default;
Json::~Json() = default;

Json Json::array() {
    return Json(Type::array);
}

Json Json::object(std::initializer_list<Member> members) {
    Json object(Type::object);
    object.members_ = members;
    return object;
}

Json Json::parse(std::string_view text) {
    const auto limit_depth = [](int depth, Document::parse_event_t /*event*/, Document& /*value*/) {
        if (depth > kDepthMax) {
            throw Error(EBADMSG, fmt::format("it is nested more than {} deep", kDepthMax));
        }
        return true;
    };
    try {
        return decode(Document::parse(text, limit_depth));
    } catch (const Document::exception& error) {
        const std::string_view message = error.what();  // "[json.exception.KIND] cause"
        throw Error(EBADMSG, printable(message.substr(message.find(' ') + 1)));
    }
}

std::string Json::compact() const {
    return encode(*this).dump();
}

std::string Json::pretty() const {
    return encode(*this).dump(2) + '\n';
}

void Json::expect(Type type) const {
    constexpr std::array kNames{"null",     "a boolean", "an integer",
                                "a string", "an array",  "an object"};
    if (type != type_) {
        throw Error(EBADMSG,
                    fmt::format("expected {} but found {}", kNames.at(static_cast<size_t>(type)),
                                kNames.at(static_cast<size_t>(type_))));
    }
}

bool Json::boolean() const {
    expect(Type::boolean);
    return integer_ != 0;
}

int64_t Json::integer() const {
    expect(Type::integer);
    return integer_;
}

const std::string& Json::string() const {
    expect(Type::string);
    return string_;
}

const std::vector<Json>& Json::items() const {
    expect(Type::array);
    return items_;
}

const std::vector<Json::Member>& Json::members() const {
    expect(Type::object);
    return members_;
}

bool Json::has(std::string_view key) const {
    return std::ranges::find(members(), key, &Member::first) != members_.end();
}

const Json& Json::operator[](std::string_view key) const {
    const auto member = std::ranges::find(members(), key, &Member::first);
    if (member == members_.end()) {
        throw Error(EBADMSG, fmt::format("{} is missing", quote(key)));
    }
    return member->second;
}

void Json::push(Json item) {
    expect(Type::array);
    items_.push_back(std::move(item));
}

void Json::set(std::string key, Json value) {
    expect(Type::object);
    const auto member = std::ranges::find(members_, key, &Member::first);
    if (member == members_.end()) {
        members_.emplace_back(std::move(key), std::move(value));
    } else {
        member->second = std::move(value);
    }
}

}  // namespace qufs
