// SPDX-License-Identifier: GPL-2.0-only
// A JSON value whose strings are bytes, as file names are. A string that is not UTF-8 is written as
// {"hex": "ff61"}, and read back as the string.
#pragma once

#include <concepts>
#include <cstdint>
#include <initializer_list>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace qufs {

// Accessors throw EBADMSG for a missing member or a value of another type.
class Json {
  public:
    enum class Type { null, boolean, integer, string, array, object };
    using Member = std::pair<std::string, Json>;

    // NOLINTBEGIN(google-explicit-constructor): literals convert, so that documents read well.
    Json();
    template <std::integral Integer>
    Json(Integer value) : Json(std::same_as<Integer, bool> ? Type::boolean : Type::integer) {
        integer_ = static_cast<int64_t>(value);
    }
    Json(std::string bytes);
    Json(const char* bytes);
    Json(const std::vector<std::string>& strings);
    // NOLINTEND(google-explicit-constructor)
    Json(const Json& other);
    Json(Json&& other) noexcept;
    Json& operator=(const Json& other);
    Json& operator=(Json&& other) noexcept;
    ~Json();

    [[nodiscard]] static Json array();
    [[nodiscard]] static Json object(std::initializer_list<Member> members = {});

    // Refuses fractions, and nesting deeper than any document of qufs's.
    [[nodiscard]] static Json parse(std::string_view text);
    [[nodiscard]] std::string compact() const;
    [[nodiscard]] std::string pretty() const;

    [[nodiscard]] Type type() const { return type_; }
    [[nodiscard]] bool is_null() const { return type_ == Type::null; }
    [[nodiscard]] bool boolean() const;
    [[nodiscard]] int64_t integer() const;
    [[nodiscard]] const std::string& string() const;
    [[nodiscard]] const std::vector<Json>& items() const;
    [[nodiscard]] const std::vector<Member>& members() const;  // in the order of insertion
    [[nodiscard]] bool has(std::string_view key) const;
    [[nodiscard]] const Json& operator[](std::string_view key) const;

    void push(Json item);
    void set(std::string key, Json value);

  private:
    explicit Json(Type type);
    void expect(Type type) const;

    Type type_;
    int64_t integer_ = 0;
    std::string string_;
    std::vector<Json> items_;
    std::vector<Member> members_;
};

}  // namespace qufs
