// SPDX-License-Identifier: GPL-2.0-only
#include "media/profile.hpp"

#include <set>

#include "io/error.hpp"
#include "io/text.hpp"

namespace qufs::plugin::media {
namespace {

constexpr std::string_view kOutcomes = "format=mp4|webm|mkv|original height=LINES rate=BITS";

unsigned parse_height(std::string_view word, std::string_view value) {
    value.remove_suffix(value.ends_with('p') || value.ends_with('P') ? 1 : 0);
    const unsigned height = parse_number<unsigned>(value).value_or(0);
    if (height < 16 || height > 8640) {
        reject(word, "needs a number of lines from 16 to 8640, such as 720");
    }
    return height;
}

unsigned parse_kilobits(std::string_view word, std::string_view value) {
    const std::size_t unit =
        value.empty() ? std::string_view::npos : std::string_view("kKmM").find(value.back());
    const bool has_unit = unit != std::string_view::npos;
    const double number =
        parse_number<double>(value.substr(0, value.size() - (has_unit ? 1 : 0))).value_or(0);
    const double kilobits = !has_unit ? number / 1000 : number * (unit < 2 ? 1 : 1000);
    if (!(kilobits >= 16 && kilobits <= 1e6)) {
        reject(word, "needs bits a second from 16k to 1000M, such as 800k or 2.5M");
    }
    return static_cast<unsigned>(kilobits);
}

std::string parse_format(std::string_view word, std::string_view value) {
    for (const char* format : {"mp4", "webm", "mkv", "original"}) {
        if (matches(format, std::string(value).c_str(), FNM_CASEFOLD)) {
            return format;
        }
    }
    reject(word, "is not valid; a format is mp4, webm, mkv or original");
}

Profile parse_profile(const Setup& setup, const std::string& text) {
    Profile profile{text};
    Encoding& encoding = profile.encoding;
    std::set<std::string> given;
    const std::vector<std::string> words = words_of(text);
    for (const std::string_view word : words.empty() ? std::vector{text} : words) {
        const std::string_view key = word.substr(0, word.find('='));
        const std::string_view value = word.substr(std::min(key.size() + 1, word.size()));
        if (key == "format") {
            encoding.format = parse_format(word, value);
        } else if (key == "height") {
            encoding.height = parse_height(word, value);
        } else if (key == "rate") {
            encoding.kilobits = parse_kilobits(word, value);
        } else {
            profile.conditions.add(setup, word, kOutcomes);
            continue;
        }
        if (!given.emplace(key).second) {
            reject(key, "is given twice in one profile");
        }
    }
    if (encoding.format == "original" && given.size() > 1) {
        reject(text, "is not valid; format=original cannot go with height or rate");
    }
    return profile;
}

}  // namespace

std::vector<Profile> parse_profiles(const Setup& setup) {
    std::vector<Profile> profiles;
    for (const auto& [key, value] : setup.settings()) {
        if (std::string_view(key) != "profile") {
            throw Error(EINVAL, "unknown setting " + quote(key) +
                                    "; valid settings: profile, as in profile='program=kodi "
                                    "format=mp4 height=720'");
        }
        profiles.push_back(parse_profile(setup, value));
    }
    if (profiles.empty()) {
        profiles.push_back({"format=mp4"});
    }
    return profiles;
}

}  // namespace qufs::plugin::media
