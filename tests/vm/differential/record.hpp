// SPDX-License-Identifier: GPL-2.0-only
// What one side observed, in a form that is cheap to collect and compare.
#pragma once

#include <sys/stat.h>

#include <cerrno>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace qufs::differential {

struct Fact {
    std::string_view name;
    std::int64_t value;

    friend bool operator==(const Fact& left, const Fact& right) {
        return left.value == right.value && left.name.data() == right.name.data();
    }
};

class Record {
  public:
    // The name must be a literal.
    template <typename Value>
    Value add(std::string_view name, Value value) {
        facts_.push_back({name, static_cast<std::int64_t>(value)});
        return value;
    }
    // Adds a system call's result, or its negated errno. Returns whether it succeeded.
    bool add_result(std::string_view name, std::int64_t result) {
        return add(name, result < 0 ? -errno : result) >= 0;
    }
    void add_bytes(std::string_view name, std::string_view bytes);

    // Adds the attributes that two file systems with the same history agree on.
    void add_logical(const struct statx& status);
    // Adds those that depend on the clock and on the allocator as well.
    void add_physical(const struct statx& status);
    // Adds the names in a directory that end in the suffix, with their types, in any order.
    void add_listing(int directory, std::size_t buffer_size, std::string_view suffix);
    // Adds the names and values of extended attributes, in any order. A link is not followed.
    void add_xattrs(const std::string& path);

    void clear() { facts_.clear(); }
    [[nodiscard]] const std::vector<Fact>& facts() const { return facts_; }
    [[nodiscard]] std::string describe() const;
    friend bool operator==(const Record&, const Record&) = default;

  private:
    std::vector<Fact> facts_;
};

// Tests only set times before this one, so a later time came from the clock.
inline constexpr std::int64_t kFirstClockSecond = 1'000'000'000;

}  // namespace qufs::differential
