// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "redact/redact.hpp"

namespace qufs::redact::test {

// Each is KEY=VALUE.
using Settings = std::vector<std::string>;

Redactor redactor_for(const Settings& settings);
std::string masked(std::string_view name, std::string_view bytes, const Settings& settings = {});

struct Failure {
    int code = 0;  // 0 if nothing failed
    std::string message;
};
Failure failure_of(std::string_view name, std::string_view bytes, const Settings& settings = {});

std::string replaced(std::string text, std::string_view from, std::string_view to);
std::string repeated(std::string_view text, size_t count);

// One way to save a file.
struct Saving {
    const char* charset;
    bool byte_order_mark;
    const char* newline;

    // Converts UTF-8 with LF line endings, by iconv rather than by the code under test.
    [[nodiscard]] std::string save(const std::string& text) const;
};
std::vector<Saving> all_savings();

// Whether the format's library reads the text, with none of the redactor's leniency.
bool is_valid_json(const std::string& text);
bool is_valid_toml(const std::string& text);
bool is_valid_xml(const std::string& text);
bool is_valid_yaml(const std::string& text);

}  // namespace qufs::redact::test
