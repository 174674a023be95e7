// SPDX-License-Identifier: GPL-2.0-only
#include "common/conditions.hpp"

#include <array>
#include <charconv>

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

[[noreturn]] void reject_unknown(std::string_view part, std::string_view word,
                                 std::string_view outcomes) {
    std::string advice = "is not understood; valid: KEY=VALUE or KEY!=VALUE with";
    for (const TextKey& known : kTextKeys) {
        advice.append(" ").append(known.key);
    }
    advice += "; KEY<NUMBER or KEY>NUMBER with";
    for (const NumberKey& known : kNumberKeys) {
        advice.append(" ").append(known.key);
    }
    reject_part(part, word, advice + "; " + std::string(outcomes));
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

void add_text_condition(std::vector<Conditions::Condition>& conditions, const Setup& setup,
                        const TextKey& key, std::string_view word, std::string_view list,
                        bool wanted) {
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
    const auto place = key.key == "view" ? conditions.begin() : conditions.end();
    conditions.insert(place, [test = key.test, values, wanted](const Call& call) {
        return std::ranges::any_of(values, [&](const auto& v) { return test(call, v); }) == wanted;
    });
}

}  // namespace

void reject(std::string_view word, std::string_view advice) {
    throw Error(EINVAL, quote(word) + " " + std::string(advice));
}

void reject_part(std::string_view part, std::string_view word, std::string_view advice) {
    reject(part, (part == word ? "" : "in " + quote(word) + " ") + std::string(advice));
}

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

void Conditions::add(const Setup& setup, std::string_view word, std::string_view outcomes) {
    const std::string_view key = word.substr(0, word.find_first_of("=!<>"));
    const std::string_view rest = word.substr(key.size());
    const auto text = std::ranges::find(kTextKeys, key, &TextKey::key);
    const auto number = std::ranges::find(kNumberKeys, key, &NumberKey::key);
    if (text != kTextKeys.end() && (rest.starts_with('=') || rest.starts_with("!="))) {
        add_text_condition(all_, setup, *text, word, rest.substr(rest.find('=') + 1),
                           rest[0] == '=');
    } else if (number != kNumberKeys.end() && (rest.starts_with('<') || rest.starts_with('>'))) {
        const double bound = parse_number(word, rest.substr(1), number->which);
        all_.emplace_back([which = number->which, bound, below = rest[0] == '<'](const Call& call) {
            const std::optional<double> value = call.number(which);
            return value && (below ? *value < bound : *value > bound);
        });
    } else {
        const bool is_key_known = text != kTextKeys.end() || number != kNumberKeys.end();
        reject_unknown(is_key_known ? word : key, word, outcomes);
    }
}

bool Conditions::hold(const Call& call) const {
    return std::ranges::all_of(all_, [&](const auto& condition) { return condition(call); });
}

}  // namespace qufs::plugin
