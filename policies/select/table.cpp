// SPDX-License-Identifier: GPL-2.0-only
#include "table.hpp"

#include <array>
#include <charconv>
#include <set>

#include "io/error.hpp"
#include "io/text.hpp"

namespace qufs::plugin {
namespace {

using Test = bool (*)(const Call&, const std::string&);

template <qufs_text Which>
bool text_is(const Call& call, const std::string& word) {
    return matches(word, call.text(Which), FNM_CASEFOLD);
}

struct TextKey {
    std::string_view key;
    Test test;
    std::optional<qufs_declaration> declares{};
};

constexpr std::array<TextKey, 11> kTextKeys{{
    {"user", [](const Call& c, const std::string& w) { return c.is_user(w); }, QUFS_DECLARE_USER},
    {"group", [](const Call& c, const std::string& w) { return c.in_group(w); },
     QUFS_DECLARE_GROUP},
    {"program", [](const Call& c, const std::string& w) { return c.runs(w); },
     QUFS_DECLARE_PROGRAM},
    {"cgroup", [](const Call& c, const std::string& w) { return c.in_cgroup(w); }},
    {"view",
     [](const Call& c, const std::string& w) { return c.view() == (w == "default" ? "" : w); },
     QUFS_DECLARE_VIEW},
    {"host", text_is<QUFS_TEXT_HOST>},
    {"os", text_is<QUFS_TEXT_OS>},
    {"machine", text_is<QUFS_TEXT_MACHINE>},
    {"cpu", text_is<QUFS_TEXT_CPU_MODEL>},
    {"power", text_is<QUFS_TEXT_POWER>},
    {"location", text_is<QUFS_TEXT_LOCATION>},
}};

struct NumberKey {
    std::string_view key;
    qufs_number which;
};

constexpr std::array<NumberKey, 5> kNumberKeys{{
    {"cpu-load", QUFS_NUMBER_CPU_LOAD},
    {"memory-load", QUFS_NUMBER_MEMORY_LOAD},
    {"bandwidth", QUFS_NUMBER_BANDWIDTH},
    {"latency", QUFS_NUMBER_LATENCY_MS},
    {"free-space", QUFS_NUMBER_FREE_SPACE},
}};

[[noreturn]] void reject(std::string_view word, std::string_view advice) {
    throw Error(EINVAL, quote(word) + " " + std::string(advice));
}

[[noreturn]] void reject_part(std::string_view part, std::string_view word,
                              std::string_view advice) {
    reject(part, (part == word ? "" : "in " + quote(word) + " ") + std::string(advice));
}

[[noreturn]] void reject_unknown(std::string_view part, std::string_view word) {
    std::string advice = "is not understood; valid: KEY=VALUE or KEY!=VALUE with";
    for (const TextKey& known : kTextKeys) {
        advice.append(" ").append(known.key);
    }
    advice += "; KEY<NUMBER or KEY>NUMBER with";
    for (const NumberKey& known : kNumberKeys) {
        advice.append(" ").append(known.key);
    }
    reject_part(part, word,
                advice + "; file=GLOB name=TEMPLATE edit=allow edit=refuse hide withhold also");
}

// Splits at white space outside double quotes, and drops the quotes.
std::vector<std::string> words_of(std::string_view text) {
    // Pasted from a document, these would become part of a value that then matches nothing.
    for (const std::string_view lookalike : {"\u00a0", "\u201c", "\u201d"}) {
        if (text.find(lookalike) != std::string_view::npos) {
            reject(text, "holds a no-break space or a curly quote; type a plain one, or * for it");
        }
    }
    std::vector<std::string> words(1);
    bool is_quoted = false;
    for (const char c : text) {
        if (c == '"') {
            is_quoted = !is_quoted;
        } else if (is_quoted || !trim({&c, 1}).empty()) {
            words.back() += c;
        } else {
            words.emplace_back();
        }
    }
    if (is_quoted) {
        reject(text, "has a quote that is not closed");
    }
    std::erase(words, "");
    return words;
}

double parse_number(std::string_view word, std::string_view text, qufs_number which) {
    double number = 0;
    const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
    const std::string_view unit(end, text.end());
    const bool is_sound = error == std::errc() && std::isfinite(number) && number >= 0;
    if (which == QUFS_NUMBER_CPU_LOAD || which == QUFS_NUMBER_MEMORY_LOAD) {
        number /= unit == "%" ? 100 : 1;
        if (!is_sound || !(unit.empty() || unit == "%") || number > 1) {
            reject(word, "needs a number from 0 to 1, or a percentage");
        }
    } else if (which == QUFS_NUMBER_LATENCY_MS) {
        if (!is_sound || !(unit.empty() || unit == "ms")) {
            reject(word, "needs a number of milliseconds");
        }
    } else {
        const std::size_t scale = std::string_view("KMGTkmgt").find(unit);
        if (!is_sound || unit.size() > 1 || scale == std::string_view::npos) {
            reject(word, "needs a number of bytes, which K, M, G or T may follow");
        }
        number *= unit.empty() ? 1 : std::pow(1024.0, 1 + scale % 4);
    }
    return number;
}

void add_text_condition(Case& row, const Setup& setup, const TextKey& key, std::string_view word,
                        std::string_view list, bool wanted) {
    std::vector<std::string> values;
    for (const std::string_view piece : split(list, ",")) {
        const std::string& value = values.emplace_back(trim(piece));
        if (key.key == "power" && value != "ac" && value != "battery") {
            reject_part(value, word, "is not valid; power is ac or battery");
        }
        if (key.key == "cgroup" && !value.starts_with('/')) {
            reject(word, "is not valid; a cgroup is a path such as /system.slice");
        }
        if (key.declares && !(key.key == "view" && value == "default")) {
            setup.declare(*key.declares, value);
        }
    }
    if (values.empty()) {
        reject(word, "has no value");
    }
    // Looking at the view is free. Doing it first spares other views a dependence on the context.
    const auto place = key.key == "view" ? row.conditions.begin() : row.conditions.end();
    row.conditions.insert(place, [test = key.test, values, wanted](const Call& call) {
        return std::ranges::any_of(values, [&](const auto& v) { return test(call, v); }) == wanted;
    });
}

std::string expand(std::string_view form, std::string_view stem, std::string_view file) {
    const std::size_t dot = file.rfind('.');
    const std::array<std::pair<std::string_view, std::string_view>, 3> fields{{
        {"{stem}", stem},
        {"{file}", file},
        {"{ext}", dot == std::string_view::npos ? "" : file.substr(dot + 1)},
    }};
    std::string name;
    while (!form.empty()) {
        const auto field =
            std::ranges::find_if(fields, [&](const auto& f) { return form.starts_with(f.first); });
        name += field != fields.end() ? field->second : form.substr(0, 1);
        form.remove_prefix(field != fields.end() ? field->first.size() : 1);
    }
    return name;
}

void set_outcome(Case& row, std::string_view word, std::string_view key, std::string_view value) {
    if (key == "edit") {
        if (value != "allow" && value != "refuse") {
            reject_part(value, word, "is not valid; use edit=allow or edit=refuse");
        }
        row.editable = value == "allow";
    } else if (key == "file") {
        if (value.empty() || value.find('/') != std::string_view::npos) {
            reject(word, "is not valid; give a representation's name or a glob, without slashes");
        }
        row.file = value;
    } else {
        if (!(value.starts_with("{stem}") || value.starts_with("{file}")) ||
            expand(value, "", "").find_first_of("/{}") != std::string::npos) {
            reject(word,
                   "is not valid; a name begins with {stem} or {file}, may hold {ext}, and has no "
                   "slash");
        }
        row.name = value;
    }
}

void add_word(Case& row, const Setup& setup, std::string_view word, std::set<std::string>& given) {
    const std::string_view key = word.substr(0, word.find_first_of("=!<>"));
    const std::string_view rest = word.substr(key.size());
    const auto text = std::ranges::find(kTextKeys, key, &TextKey::key);
    const auto number = std::ranges::find(kNumberKeys, key, &NumberKey::key);
    if (word == "hide" || word == "withhold" || word == "also") {
        (word == "hide" ? row.hide : word == "also" ? row.also : row.withhold) = true;
    } else if (rest.starts_with('=') && (key == "file" || key == "name" || key == "edit")) {
        if (!given.emplace(key).second) {
            reject(key, "is given twice in one case");
        }
        set_outcome(row, word, key, rest.substr(1));
    } else if (text != kTextKeys.end() && (rest.starts_with('=') || rest.starts_with("!="))) {
        add_text_condition(row, setup, *text, word, rest.substr(rest.find('=') + 1),
                           rest[0] == '=');
    } else if (number != kNumberKeys.end() && (rest.starts_with('<') || rest.starts_with('>'))) {
        const double bound = parse_number(word, rest.substr(1), number->which);
        row.conditions.emplace_back(
            [which = number->which, bound, below = rest[0] == '<'](const Call& call) {
                const std::optional<double> value = call.number(which);
                return value && (below ? *value < bound : *value > bound);
            });
    } else {
        const bool is_key_known = text != kTextKeys.end() || number != kNumberKeys.end();
        reject_unknown(is_key_known ? word : key, word);
    }
}

}  // namespace

bool Case::holds(const Call& call) const {
    return std::ranges::all_of(conditions, [&](const auto& condition) { return condition(call); });
}

bool Case::accepts(const char* representation) const {
    return file == representation || std::ranges::any_of(split(file, ","), [&](auto glob) {
               return matches(std::string(glob), representation, FNM_CASEFOLD);
           });
}

std::string Case::name_for(const Call& call, const std::string& representation) const {
    return name.empty() ? call.default_name() : expand(name, call.stem(), representation);
}

std::vector<Case> parse_table(const Setup& setup) {
    std::vector<Case> table;
    for (const auto& [key, value] : setup.settings()) {
        if (std::string_view(key) != "case") {
            throw Error(EINVAL, "unknown setting " + quote(key) +
                                    "; valid settings: case, as in case='user=guest file=*.mp3'");
        }
        Case& row = table.emplace_back();
        row.text = value;
        const std::vector<std::string> words = words_of(value);
        if (words.empty()) {
            reject_unknown(value, value);
        }
        std::set<std::string> given;
        for (const std::string& word : words) {
            add_word(row, setup, word, given);
        }
        if (row.hide && (row.withhold || row.also || !row.name.empty())) {
            reject(value, "is not valid; hide cannot go with name, withhold or also");
        }
    }
    return table;
}

}  // namespace qufs::plugin
