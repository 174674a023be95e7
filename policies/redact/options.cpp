// SPDX-License-Identifier: GPL-2.0-only
#include "redact/options.hpp"

#include <fmt/format.h>

#include <array>
#include <charconv>
#include <set>

#include "io/error.hpp"
#include "io/text.hpp"

namespace qufs::redact {
namespace {

using Words = std::vector<std::string_view>;

constexpr std::array<std::string_view, 9> format_names{"dotenv", "ini", "json", "yaml", "toml",
                                                       "csv",    "xml", "pem",  "text"};
constexpr size_t max_mask_length = 32;

// What "@secrets" stands for in a list of keys.
constexpr std::string_view secret_keys =
    "*pass*,*pwd*,*secret*,*token*,*key,*keys,*key_*,*key-*,*credential*,*auth,authorization,"
    "*private*,*salt,*cookie*,*dsn,*connection*string*,*webhook*,pin,*_pin";

[[noreturn]] void reject(const Setting& setting, std::string_view valid) {
    throw Error(EINVAL, fmt::format("invalid value {} for {}; valid: {}", quote(setting.value),
                                    setting.key, valid));
}

size_t choose(const Setting& setting, const Words& words) {
    const auto found = std::ranges::find(words, ascii_lower(trim(setting.value)));
    if (found == words.end()) {
        reject(setting, fmt::format("{}", fmt::join(words, ", ")));
    }
    return found - words.begin();
}

// Reads "auto" as no answer.
std::optional<bool> choose_flag(const Setting& setting, std::string_view yes, std::string_view no) {
    const size_t choice = choose(setting, {"auto", yes, no});
    return choice == 0 ? std::nullopt : std::optional(choice == 1);
}

Words list_of(const Setting& setting) {
    Words names = split(setting.value, ",");
    std::ranges::transform(names, names.begin(), trim);
    std::erase(names, "");
    if (names.empty()) {
        reject(setting, "one or more names, separated by commas");
    }
    // Taken as part of a name, these would match nothing and so leave the secrets in the clear.
    if (until(setting.value, 0, ";|") < setting.value.size()) {
        reject(setting, "names separated by commas, with ? in place of any ; or | in a name");
    }
    return names;
}

struct Draft {
    Options options;
    std::vector<std::string> keys;
    std::vector<std::string> keep;
};

void read_keys(const Setting& setting, Draft& draft) {
    for (const std::string_view name : list_of(setting)) {
        if (ascii_lower(name) == "@secrets") {
            const Words usual = split(secret_keys, ",");
            draft.keys.insert(draft.keys.end(), usual.begin(), usual.end());
        } else if (name.starts_with('@')) {
            reject({setting.key, name}, "@secrets, or a name with ? in place of its leading @");
        } else {
            draft.keys.emplace_back(name);
        }
    }
}

void read_keep(const Setting& setting, Draft& draft) {
    const Words names = list_of(setting);
    draft.keep.insert(draft.keep.end(), names.begin(), names.end());
}

void read_columns(const Setting& setting, Draft& draft) {
    for (const std::string_view name : list_of(setting)) {
        Column& column = draft.options.columns.emplace_back();
        column.given = name;
        if (skip(name, 0, "0123456789") < name.size()) {
            column.name = KeyGlobs(setting.key, {column.given});
            continue;
        }
        std::from_chars(name.begin(), name.end(), column.number);
        if (column.number == 0) {
            reject({setting.key, name}, "a column's name, or its number counted from 1");
        }
    }
}

void read_pattern(const Setting& setting, Draft& draft) {
    draft.options.patterns.add(setting.value);
}

void read_format(const Setting& setting, Draft& draft) {
    Words words{"auto"};
    words.insert(words.end(), format_names.begin(), format_names.end());
    if (const size_t choice = choose(setting, words); choice > 0) {
        draft.options.format = static_cast<Format>(choice - 1);
    }
}

// These characters need no escape in any of the formats.
void read_mask(const Setting& setting, Draft& draft) {
    const std::string mask = ascii_lower(setting.value);
    if (mask.empty() || mask.size() > max_mask_length ||
        skip(mask, 0, "abcdefghijklmnopqrstuvwxyz0123456789_*.") < mask.size()) {
        reject(setting, fmt::format("1 to {} ASCII letters, digits, underscores, stars or dots",
                                    max_mask_length));
    }
    draft.options.mask = setting.value;
}

void read_comments(const Setting& setting, Draft& draft) {
    draft.options.mask_comments = choose_flag(setting, "mask", "keep");
}

void read_delimiter(const Setting& setting, Draft& draft) {
    constexpr std::string_view delimiters = ",;\t|:";
    if (setting.value.size() == 1 && delimiters.find(setting.value) != npos) {
        draft.options.delimiter = setting.value[0];
    } else if (const size_t choice =
                   choose(setting, {"auto", "comma", "semicolon", "tab", "pipe", "colon"})) {
        draft.options.delimiter = delimiters[choice - 1];
    }
}

void read_header(const Setting& setting, Draft& draft) {
    draft.options.header = choose_flag(setting, "yes", "no");
}

struct Reader {
    std::string_view key;
    bool repeats;
    void (*read)(const Setting&, Draft&);
};

constexpr std::array<Reader, 9> readers{{{"keys", true, read_keys},
                                         {"keep", true, read_keep},
                                         {"columns", true, read_columns},
                                         {"pattern", true, read_pattern},
                                         {"format", false, read_format},
                                         {"mask", false, read_mask},
                                         {"comments", false, read_comments},
                                         {"delimiter", false, read_delimiter},
                                         {"header", false, read_header}}};

[[noreturn]] void reject_key(std::string_view key, std::span<const std::string_view> callers_keys) {
    Words valid(callers_keys.begin(), callers_keys.end());
    for (const Reader& reader : readers) {
        valid.push_back(reader.key);
    }
    throw Error(EINVAL,
                fmt::format("unknown setting {}; valid: {}", quote(key), fmt::join(valid, ", ")));
}

// A setting that could have no effect would leave its writer believing that something is masked.
void check_combination(const Options& options) {
    const auto conflict = [](bool found, const char* message) {
        if (found) {
            throw Error(EINVAL, message);
        }
    };
    const bool named_column =
        std::ranges::any_of(options.columns, [](const Column& it) { return it.number == 0; });
    conflict(options.format == Format::text && !options.keys.empty(),
             "\"keys\" has no effect with format=text; use pattern=");
    conflict(options.format.value_or(Format::csv) != Format::csv && !options.columns.empty(),
             "\"columns\" needs format=csv or format=auto; use keys= for other formats");
    conflict(options.header == false && (named_column || !options.keys.empty()),
             "\"header=no\" leaves no names to match; give columns= by number");
}

}  // namespace

std::string_view name_of(Format format) {
    return format_names.at(static_cast<size_t>(format));
}

Options parse_options(std::span<const Setting> settings,
                      std::span<const std::string_view> callers_keys) {
    Draft draft;
    std::set<std::string_view> seen;
    for (const Setting& setting : settings) {
        if (std::ranges::find(callers_keys, setting.key) != callers_keys.end()) {
            continue;
        }
        const auto* reader = std::ranges::find(readers, setting.key, &Reader::key);
        if (reader == readers.end()) {
            reject_key(setting.key, callers_keys);
        }
        if (!seen.insert(setting.key).second && !reader->repeats) {
            throw Error(EINVAL, fmt::format("setting {} is given twice", quote(setting.key)));
        }
        reader->read(setting, draft);
    }
    draft.options.keys = KeyGlobs("keys", draft.keys);
    draft.options.keep = KeyGlobs("keep", draft.keep);
    check_combination(draft.options);
    return std::move(draft.options);
}

}  // namespace qufs::redact
