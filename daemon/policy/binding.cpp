// SPDX-License-Identifier: GPL-2.0-only
#include "policy/binding.hpp"

#include <fmt/core.h>
#include <qufs/types.h>
#include <toml++/toml.h>

#include <algorithm>
#include <map>
#include <sstream>

#include "io/error.hpp"
#include "io/text.hpp"

namespace qufs::policy {
namespace {

constexpr std::int64_t kFormatVersion = 1;

[[noreturn]] void reject(const std::string& cause) {
    throw Error(EINVAL, QUFS_POLICY_FILE ": " + cause);
}

[[noreturn]] void reject(const toml::source_region& where, const std::string& cause) {
    throw Error(EINVAL, fmt::format(QUFS_POLICY_FILE ", line {}: {}", where.begin.line, cause));
}

// The parser recurses once for each part of a dotted key, without a limit, and this runs in the
// daemon on any user's file. Counting every dot bounds that without lexing the file a second time.
void check_before_parsing(std::string_view bytes) {
    constexpr std::ptrdiff_t kDotsMax = 2000;
    if (bytes.size() > kPolicyFileMaxBytes) {
        reject(fmt::format("it is larger than {} bytes", kPolicyFileMaxBytes));
    }
    if (std::ranges::count(bytes, '.') > kDotsMax) {
        reject(fmt::format("it holds more than {} dots", kDotsMax));
    }
    if (bytes.find('\0') != std::string_view::npos) {
        reject("it is UTF-16 or binary; save it as UTF-8");
    }
    for (std::size_t number = 1; !bytes.empty(); ++number) {
        const std::string_view line = bytes.substr(0, bytes.find('\n'));
        if (!is_utf8(line)) {
            reject(fmt::format("line {} is not UTF-8; save the file as UTF-8", number));
        }
        bytes.remove_prefix(std::min(line.size() + 1, bytes.size()));
    }
}

std::string text_of(std::string_view key, const toml::node& node) {
    std::string text;
    if (const auto* string = node.as_string()) {
        text = string->get();
    } else if (const auto* integer = node.as_integer()) {
        text = std::to_string(integer->get());
    } else if (const auto* boolean = node.as_boolean()) {
        text = boolean->get() ? "true" : "false";
    } else {
        reject(node.source(), fmt::format("the value of {} must be a string, an integer, true, "
                                          "false or a list of those; put it in quotes",
                                          quote(key)));
    }
    if (key.find('\0') != std::string::npos || text.find('\0') != std::string::npos) {
        reject(node.source(), fmt::format("setting {} holds a NUL byte", quote(key)));
    }
    return text;
}

std::vector<Setting> read_settings(const toml::node& node) {
    const toml::table* table = node.as_table();
    if (table == nullptr) {
        reject(node.source(), "\"settings\" must be a table, which begins with [settings]");
    }
    std::vector<Setting> settings;
    for (const auto& [key, value] : *table) {
        if (key.str().size() > QUFS_NAME_MAX) {
            reject(key.source(), fmt::format("a key is longer than {} bytes", QUFS_NAME_MAX));
        }
        if (const toml::array* values = value.as_array()) {
            for (const toml::node& element : *values) {
                settings.push_back({std::string(key.str()), text_of(key, element)});
            }
        } else {
            settings.push_back({std::string(key.str()), text_of(key, value)});
        }
    }
    return settings;
}

std::string literal(const std::string& text) {
    if (!is_utf8(text)) {
        reject(quote(text) + " is not UTF-8");
    }
    std::ostringstream out;
    out << toml::toml_formatter(toml::value(text), toml::format_flags::allow_unicode_strings);
    return out.str();
}

}  // namespace

Setting parse_setting(std::string_view word) {
    const std::size_t equals = word.find('=');
    if (equals == 0 || equals == std::string_view::npos) {
        throw Error(EINVAL, fmt::format("setting {} is not of the form KEY=VALUE", quote(word)));
    }
    return {std::string(word.substr(0, equals)), std::string(word.substr(equals + 1))};
}

Binding parse_policy_file(std::string_view bytes) {
    check_before_parsing(bytes);
    toml::table document;
    try {
        document = toml::parse(bytes);
    } catch (const toml::parse_error& error) {
        reject(error.source(), printable(error.description()));
    }
    if (const toml::node* version = document.get("version");
        version != nullptr && version->value_exact<std::int64_t>() != kFormatVersion) {
        reject(version->source(),
               fmt::format("this qufs reads only \"version = {}\"", kFormatVersion));
    }

    Binding binding;
    for (const auto& [key, value] : document) {
        if (key == "policy") {
            binding.policy = value.value_exact<std::string>().value_or("");
        } else if (key == "settings") {
            binding.settings = read_settings(value);
        } else if (key != "version") {
            reject(key.source(), fmt::format("unknown key {}; valid keys: version, policy, and "
                                             "the table [settings]",
                                             quote(key)));
        }
    }
    if (binding.policy.empty()) {
        reject("it names no policy; it needs a line such as policy = \"select\" before [settings]");
    }
    return binding;
}

std::string format_policy_file(const Binding& binding) {
    std::map<std::string, std::vector<std::string>> values;
    for (const auto& [key, value] : binding.settings) {
        values[key].push_back(literal(value));
    }
    std::string text =
        fmt::format("version = {}\npolicy = {}\n", kFormatVersion, literal(binding.policy));
    text += values.empty() ? "" : "\n[settings]\n";
    for (const auto& [key, literals] : values) {
        const bool is_bare =
            !key.empty() &&
            key.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789-_") == std::string::npos;
        text += (is_bare ? key : literal(key)) + " = ";
        if (literals.size() == 1) {
            text += literals[0] + "\n";
            continue;
        }
        text += "[\n";
        for (const std::string& element : literals) {
            text += "    " + element + ",\n";
        }
        text += "]\n";
    }
    static_cast<void>(parse_policy_file(text));
    return text;
}

}  // namespace qufs::policy
