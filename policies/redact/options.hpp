// SPDX-License-Identifier: GPL-2.0-only
// A rule's masking settings, validated and compiled.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "redact/key_globs.hpp"
#include "redact/patterns.hpp"
#include "redact/redact.hpp"

namespace qufs::redact {

enum class Format { dotenv, ini, json, yaml, toml, csv, xml, pem, text };

[[nodiscard]] std::string_view name_of(Format format);

struct Column {
    std::string given;
    size_t number = 0;  // from 1; 0 if given by name
    KeyGlobs name;
};

struct Options {
    std::optional<Format> format;
    KeyGlobs keys;
    KeyGlobs keep;
    std::vector<Column> columns;
    Patterns patterns;
    std::string mask = "REDACTED";
    std::optional<bool> mask_comments;
    std::optional<char> delimiter;
    std::optional<bool> header;
};

[[nodiscard]] Options parse_options(std::span<const Setting> settings,
                                    std::span<const std::string_view> callers_keys);

}  // namespace qufs::redact
