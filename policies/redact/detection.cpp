// SPDX-License-Identifier: GPL-2.0-only
#include "redact/detection.hpp"

#include <array>

#include "io/text.hpp"

namespace qufs::redact {
namespace {

struct Endings {
    Format format;
    std::string_view words;
};

// A name's last part after a dot, or the whole name if it has no dot.
constexpr std::array<Endings, 9> endings{{
    {Format::dotenv, "env envrc flaskenv dotenv"},
    {Format::ini, "ini cnf properties npmrc pypirc gitconfig s3cfg"},
    {Format::json, "json jsonc jsonl ndjson tfstate"},
    {Format::yaml, "yaml yml kubeconfig"},
    {Format::toml, "toml"},
    {Format::csv, "csv tsv"},
    {Format::xml, "xml gnucash xac plist"},
    {Format::pem, "pem key crt p8 id_rsa id_dsa id_ecdsa id_ed25519 id_ecdsa_sk id_ed25519_sk"},
    {Format::text, "pub"},
}};

// Endings that are added to a name without changing the format.
constexpr std::string_view wrappers = "gz bak old orig save backup example sample dist local";

bool has_word(std::string_view words, std::string_view word) {
    const auto list = split(words, " ");
    return std::ranges::find(list, word) != list.end();
}

// The first line that is neither blank nor a comment.
std::string_view first_line(std::string_view text) {
    for (size_t at = skip(text, 0, " \t\n"); at < text.size(); at = skip(text, at, " \t\n")) {
        const Span line{at, line_end(text, at)};
        if (text[at] != '#' && text[at] != ';') {
            return trim(line.of(text));
        }
        at = line.end;
    }
    return {};
}

// A file of one line with an "=" in it may be a password or base64, whose "key" must not be shown.
bool is_lone_secret(std::string_view text, std::string_view key) {
    const std::string_view content = trim(text);
    const bool conventional = key.starts_with("export ") ||
                              skip(key, 0, "ABCDEFGHIJKLMNOPQRSTUVWXYZ_0123456789 ") == key.size();
    return content.find('\n') == npos &&
           (!conventional || skip(content, key.size(), "=") == content.size());
}

}  // namespace

std::optional<Format> format_by_name(std::string_view path) {
    const std::string lower = ascii_lower(path.substr(path.rfind('/') + 1));
    const std::string_view name = trimmed(lower, {0, lower.size()}, "~#").of(lower);
    auto parts = split(name, ".");
    while (parts.size() > 1 && has_word(wrappers, parts.back())) {
        parts.pop_back();
    }
    for (const auto& [format, words] : endings) {
        if (!parts.empty() && has_word(words, parts.back()) &&
            (name.find('.') != npos || name.starts_with("id_") || name == "kubeconfig")) {
            return format;
        }
    }
    if (name.starts_with(".env.") || name.starts_with(".env-") || name.starts_with(".env_")) {
        return Format::dotenv;
    }
    return std::nullopt;
}

std::optional<Format> format_by_content(std::string_view text) {
    const std::string_view line = first_line(text);
    const std::string_view word = line.substr(0, until(line, 0, "=:"));
    if (line.starts_with("-----BEGIN ")) {
        return Format::pem;
    }
    if (line.starts_with('<')) {
        return Format::xml;
    }
    if (line.starts_with('[') && line.ends_with(']') && until(line, 0, ",{") == line.size() &&
        line.substr(1, 1) != "\"" && text.find('=') != npos) {
        return Format::ini;
    }
    if (line.starts_with('{') || line.starts_with('[')) {
        return Format::json;
    }
    if (line.empty() ||
        (line.substr(word.size()).starts_with('=') && !is_lone_secret(text, word))) {
        return Format::dotenv;
    }
    const std::string_view rest = line.substr(word.size());
    if (line.starts_with("---") || line.starts_with("%YAML") ||
        (word.find(' ') == npos && (rest == ":" || rest.starts_with(": ")))) {
        return Format::yaml;
    }
    return std::nullopt;
}

}  // namespace qufs::redact
