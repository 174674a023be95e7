// SPDX-License-Identifier: GPL-2.0-only
#include "select/table.hpp"

#include <array>
#include <set>

#include "io/error.hpp"
#include "io/text.hpp"

namespace qufs::plugin {
namespace {

constexpr std::string_view kOutcomes =
    "file=GLOB name=TEMPLATE edit=allow edit=refuse hide withhold also";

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
    const std::string_view key = word.substr(0, word.find('='));
    if (word == "hide" || word == "withhold" || word == "also") {
        (word == "hide" ? row.hide : word == "also" ? row.also : row.withhold) = true;
    } else if (key != word && (key == "file" || key == "name" || key == "edit")) {
        if (!given.emplace(key).second) {
            reject(key, "is given twice in one case");
        }
        set_outcome(row, word, key, word.substr(key.size() + 1));
    } else {
        row.conditions.add(setup, word, kOutcomes);
    }
}

}  // namespace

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
            row.conditions.add(setup, value, kOutcomes);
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
