// SPDX-License-Identifier: GPL-2.0-only
#include "io/time_phrase.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <span>

#include "io/error.hpp"
#include "io/text.hpp"
#include "io/time.hpp"

namespace qufs {
namespace {

using Text = std::string_view;

constexpr size_t kTextMax = 128;
constexpr int64_t kSecond = kNanosecondsPerSecond;
constexpr int64_t kDaySeconds = 86400;
constexpr int64_t kAgoMaxSeconds = kDaySeconds * 366 * 100;
constexpr Text kDigits = "0123456789";
constexpr Text kLetters = "abcdefghijklmnopqrstuvwxyz";
constexpr Text kExamples = R"(try "2026-12-21 09:30", "yesterday 14:00" or "10 minutes ago")";

constexpr std::array<Text, 12> kMonths{"january",   "february", "march",    "april",
                                       "may",       "june",     "july",     "august",
                                       "september", "october",  "november", "december"};
constexpr std::array<Text, 7> kWeekdays{"sunday",   "monday", "tuesday", "wednesday",
                                        "thursday", "friday", "saturday"};
constexpr std::array<Text, 12> kCounts{"one",   "two",   "three", "four", "five",   "six",
                                       "seven", "eight", "nine",  "ten",  "eleven", "twelve"};

struct Unit {
    Text names;
    int64_t seconds;
    int64_t months;
};

constexpr std::array kUnits{Unit{"s sec secs second seconds", 1, 0},
                            Unit{"m min mins minute minutes", 60, 0},
                            Unit{"h hr hrs hour hours", 3600, 0},
                            Unit{"d day days", kDaySeconds, 0},
                            Unit{"w wk wks week weeks", 7 * kDaySeconds, 0},
                            Unit{"mo month months", 31 * kDaySeconds, 1},
                            Unit{"y yr yrs year years", 366 * kDaySeconds, 12}};

bool is_one_of(Text word, Text words) {
    return std::ranges::count(split(words, " "), word) != 0;
}

// Three letters or more of a name will do.
std::optional<int> index_of(Text word, std::span<const Text> names) {
    const auto found = std::ranges::find_if(
        names, [word](Text name) { return word.size() >= 3 && name.starts_with(word); });
    return found == names.end() ? std::nullopt : std::optional<int>(found - names.begin());
}

// Pasted text has spaces and dashes that look like those of the keyboard.
std::string as_typed(Text text) {
    constexpr std::array<std::pair<Text, Text>, 7> kLookalikes{{{"\u00a0", " "},
                                                                {"\u2009", " "},
                                                                {"\u202f", " "},
                                                                {"\u200e", ""},
                                                                {"\u2011", "-"},
                                                                {"\u2013", "-"},
                                                                {"\u2212", "-"}}};
    std::string typed(text);
    for (const auto& [pasted, plain] : kLookalikes) {
        for (size_t at = typed.find(pasted); at != Text::npos; at = typed.find(pasted, at)) {
            typed.replace(at, pasted.size(), plain);
        }
    }
    return std::string(trim(typed));
}

// Each read_ function takes one item and returns true, or returns false for its caller to rewind.
class Reader {
  public:
    explicit Reader(Text text) : text_(text), typed_(as_typed(text)), lower_(typed_) {
        for (char& letter : lower_) {
            letter = letter >= 'A' && letter <= 'Z' ? static_cast<char>(letter | 0x20) : letter;
        }
        rest_ = lower_;
    }

    TimePhrase read() {
        if (attempt(&Reader::read_epoch)) {
            return phrase_;
        }
        constexpr std::array kItems{
            &Reader::read_numeric_date, &Reader::read_compact_date, &Reader::read_clock,
            &Reader::read_offset,       &Reader::read_duration,     &Reader::read_named_date,
            &Reader::read_year,         &Reader::read_word,         &Reader::read_separator};
        while (!rest_.empty()) {
            if (std::ranges::none_of(kItems, [this](auto item) { return attempt(item); })) {
                throw_bad_time(text_, fmt::format("cannot read {}; {}", quote(rest_), kExamples));
            }
        }
        const bool has_day = phrase_.month || phrase_.weekday;
        if ((!has_day && !phrase_.relative && !phrase_.clock_ns) || (ago_ && !phrase_.relative) ||
            (phrase_.last && !phrase_.weekday)) {
            throw_bad_time(text_, kExamples);
        }
        once((has_day && phrase_.relative) || (phrase_.clock_ns && phrase_.ago_ns != 0), "time");
        return phrase_;
    }

  private:
    bool attempt(bool (Reader::*item)()) {
        const Text before = rest_;
        const bool taken = (this->*item)();
        rest_ = taken ? rest_ : before;
        return taken;
    }

    Text take_all(Text characters) {
        const Text taken = rest_.substr(0, rest_.find_first_not_of(characters));
        rest_.remove_prefix(taken.size());
        return taken;
    }

    bool take(Text prefix) {
        const bool found = rest_.starts_with(prefix);
        rest_.remove_prefix(found ? prefix.size() : 0);
        return found;
    }

    bool take_word(Text words) {
        const Text before = rest_;
        const bool found = is_one_of(take_all(kLetters), words);
        rest_ = found ? rest_ : before;
        return found;
    }

    [[nodiscard]] bool digit_at(size_t index) const {
        return index < rest_.size() && kDigits.find(rest_[index]) != Text::npos;
    }

    int64_t take_fraction_ns() {
        if (!digit_at(1) || !(take(".") || take(","))) {
            return 0;
        }
        std::string digits(take_all(kDigits));
        digits.resize(9, '0');
        return number(digits);
    }

    [[nodiscard]] int64_t number(Text digits) const {
        const std::optional<int64_t> value = parse_number<int64_t>(digits);
        if (!value || *value >= INT64_MAX / kSecond) {
            throw_bad_time(text_, fmt::format("{} is too large", digits));
        }
        return *value;
    }

    void once(bool already, Text what) const {
        if (already) {
            throw_ambiguous_time(text_, fmt::format("it gives more than one {}", what));
        }
    }

    bool read_separator() {
        return !take_all(" \t,_").empty() || take("-") || take(".") || take_word("at on of and");
    }

    bool read_epoch() {
        const bool marked = take("@");
        const Text seconds = take_all(kDigits);
        // Milliseconds, microseconds or nanoseconds: as seconds, each would be millennia away.
        if (rest_.empty() &&
            (seconds.size() == 13 || seconds.size() == 16 || seconds.size() == 19)) {
            std::string fraction(seconds.substr(10));
            fraction.resize(9, '0');
            phrase_.epoch_ns = number(seconds.substr(0, 10)) * kSecond + number(fraction);
            return true;
        }
        const int64_t fraction_ns = take_fraction_ns();
        if (seconds.empty() || !rest_.empty() || (!marked && seconds.size() != 10)) {
            return false;
        }
        phrase_.epoch_ns = number(seconds) * kSecond + fraction_ns;
        return true;
    }

    void set_date(Text year, int64_t month, Text day) {
        once(phrase_.month.has_value(), "date");
        phrase_.year = year.empty() ? std::nullopt : std::optional<int>(number(year));
        phrase_.month = month;
        phrase_.day = static_cast<int>(number(day));
    }

    [[nodiscard]] bool has_whole_day() const { return phrase_.year || phrase_.today || yesterday_; }

    // What follows an hour. After a day, "14.30" and a file name's "14-30-00" can only be times.
    [[nodiscard]] Text clock_mark() const {
        const bool is_dashed = rest_.starts_with('-') && digit_at(4) && rest_[3] == '-';
        return has_whole_day() && (rest_.starts_with('.') || is_dashed) ? rest_.substr(0, 1) : ":";
    }

    bool read_numeric_date() {
        const Text first = take_all(kDigits);
        if (first.size() <= 2 && clock_mark() != ":") {
            return false;
        }
        const Text mark = rest_.substr(0, 1);
        if (first.empty() || !is_one_of(mark, "- / .") || !take(mark)) {
            return false;
        }
        const Text second = take_all(kDigits);
        const Text third = digit_at(1) && take(mark) ? take_all(kDigits) : "";
        if (second.empty() || second.size() > 2) {
            return false;
        }
        if (first.size() == 4 && !third.empty() && third.size() <= 2) {
            set_date(first, number(second), third);
            return true;
        }
        if (first.size() > 2 || (third.empty() && mark != "/")) {
            return false;
        }
        if (!third.empty() && third.size() != 4) {
            throw_ambiguous_time(text_, "the year could be first or last; write it as YYYY-MM-DD");
        }
        const int64_t low = std::min(number(first), number(second));
        const int64_t high = std::max(number(first), number(second));
        if (low != high && low >= 1 && high <= 12) {
            throw_ambiguous_time(
                text_, fmt::format("the month could be first or second; write {0}-{1:02}-{2:02} "
                                   "or {0}-{2:02}-{1:02}",
                                   third.empty() ? "YYYY" : third, low, high));
        }
        set_date(third, low, number(first) == high ? first : second);
        return true;
    }

    bool read_compact_date() {
        const Text digits = take_all(kDigits);
        if (digits.size() != 8 && digits.size() != 12 && digits.size() != 14) {
            return false;
        }
        set_date(digits.substr(0, 4), number(digits.substr(4, 2)), digits.substr(6, 2));
        if (digits.size() > 8) {
            set_clock(number(digits.substr(8, 2)), digits.substr(10, 2), digits.substr(12), 0);
        }
        return true;
    }

    bool read_named_date() {
        Text day = take_day();
        while (!day.empty() && read_separator()) {
        }
        const std::optional<int> month = index_of(take_all(kLetters), kMonths);
        if (month && day.empty()) {
            take_all(" ._-");
            day = take_day();
        }
        if (!month || day.empty() || day.size() > 2 || rest_.starts_with(':')) {
            return false;
        }
        set_date("", *month + 1, day);
        return true;
    }

    Text take_day() {
        const Text day = take_all(kDigits);
        take_word(day.empty() ? "" : "st nd rd th");
        return day;
    }

    bool read_year() {
        const Text year = take_all(kDigits);
        if (year.size() != 4 || !phrase_.month || phrase_.year) {
            return false;
        }
        phrase_.year = number(year);
        return true;
    }

    void set_clock(int64_t hour, Text minutes, Text seconds, int64_t fraction_ns) {
        once(phrase_.clock_ns.has_value(), "time of day");
        const int64_t minute = minutes.empty() ? 0 : number(minutes);
        const int64_t second = seconds.empty() ? 0 : number(seconds);
        const int64_t clock_ns = (hour * 3600 + minute * 60 + second) * kSecond + fraction_ns;
        if (minute > 59 || second > 60 || clock_ns > kDaySeconds * kSecond) {
            throw_bad_time(text_, "there is no such time of day");
        }
        phrase_.clock_ns = clock_ns;
    }

    bool read_clock() {
        const bool marked = phrase_.month && take("t");
        Text hours = take_all(kDigits);
        Text minutes;
        Text seconds;
        if (marked && (hours.size() == 4 || hours.size() == 6)) {
            minutes = hours.substr(2, 2);
            seconds = hours.substr(4);
            hours = hours.substr(0, 2);
        } else if (const Text mark = clock_mark(); digit_at(1) && take(mark)) {
            minutes = take_all(kDigits);
            seconds = digit_at(1) && take(mark) ? take_all(kDigits) : "";
        }
        const int64_t fraction_ns = seconds.empty() ? 0 : take_fraction_ns();
        const auto is_pair = [](Text digits) { return digits.empty() || digits.size() == 2; };
        if (hours.empty() || hours.size() > 2 || !is_pair(minutes) || !is_pair(seconds)) {
            return false;
        }
        if (marked && minutes.empty() && rest_.starts_with('-') && digit_at(1)) {
            throw_ambiguous_time(
                text_, R"(the dash could start minutes or an offset; write "T09:30" or "T0930")");
        }
        take_all(" _");
        const bool morning = take_word("am") || take("a.m.");
        const bool evening = !morning && (take_word("pm") || take("p.m."));
        int64_t hour = number(hours);
        if (morning || evening) {
            if (hour < 1 || hour > 12) {
                throw_bad_time(text_, "with am or pm, the hour is from 1 to 12");
            }
            hour = hour % 12 + (evening ? 12 : 0);
        } else if (minutes.empty() && !marked) {
            return false;
        }
        set_clock(hour, minutes, seconds, fraction_ns);
        return true;
    }

    bool read_offset() {
        const bool named = take_word("z ut utc gmt");
        const bool west = rest_.starts_with('-');
        int64_t seconds = 0;
        if (phrase_.clock_ns && digit_at(1) && (take("+") || take("-"))) {
            std::string digits(take_all(kDigits));
            digits += take(":") ? take_all(kDigits) : digits.size() <= 2 ? "00" : "";
            const int64_t value = number(digits);
            if (digits.size() < 3 || value / 100 > 14 || value % 100 > 59) {
                throw_bad_time(text_, "there is no such offset from UTC");
            }
            seconds = value / 100 * 3600 + value % 100 * 60;
        } else if (!named) {
            return false;
        }
        once(phrase_.offset_seconds.has_value(), "zone");
        phrase_.offset_seconds = west ? -seconds : seconds;
        return true;
    }

    bool read_duration() {
        const Text digits = take_all(kDigits);
        int64_t count = digits.empty() ? 1 : number(digits);
        const Text after_digits = rest_;
        int64_t fraction_ns = digits.empty() ? 0 : take_fraction_ns();
        const bool is_grouped =
            after_digits.starts_with(',') && after_digits.size() - rest_.size() == 4;
        if (digits.empty() && take_word("half")) {
            take_all(" ._-");
            take_word("a an");
            count = 0;
            fraction_ns = kSecond / 2;
        } else if (digits.empty() && !take_word("a an last")) {
            const auto* word = std::ranges::find(kCounts, take_all(kLetters));
            if (word == kCounts.end()) {
                return false;
            }
            count = word - kCounts.begin() + 1;
        }
        take_all(" ._-");
        const Text name = take_all(kLetters);
        const auto* unit = std::ranges::find_if(
            kUnits, [name](const Unit& candidate) { return is_one_of(name, candidate.names); });
        if (unit == kUnits.end()) {
            return false;
        }
        if (name == "m" && typed_[name.data() - lower_.data()] == 'M') {
            throw_ambiguous_time(text_, R"("M" could be minutes or months)");
        }
        if (is_grouped) {
            throw_ambiguous_time(
                text_,
                "the comma could mark thousands or a fraction; leave it out, or use a point");
        }
        if (ago_ || phrase_.today || yesterday_) {
            throw_ambiguous_time(
                text_,
                R"(a length of time follows the day; write a time of day as "14:00", or a length alone as "38 hours ago")");
        }
        add_duration(*unit, count, fraction_ns);
        return true;
    }

    void add_duration(const Unit& unit, int64_t count, int64_t fraction_ns) {
        ago_seconds_ += count * unit.seconds;
        if (ago_seconds_ > kAgoMaxSeconds) {
            throw_bad_time(text_, "that is over 100 years ago");
        }
        if (unit.months != 0 && fraction_ns != 0) {
            throw_ambiguous_time(text_, "months differ in length; give it in days");
        }
        if (unit.months != 0) {
            phrase_.months_ago += count * unit.months;
        } else if (unit.seconds >= kDaySeconds) {
            phrase_.days_ago += count * unit.seconds / kDaySeconds;
        } else {
            phrase_.ago_ns += count * unit.seconds * kSecond;
        }
        phrase_.ago_ns += fraction_ns * unit.seconds;
        phrase_.relative = true;
    }

    bool read_word() {
        const Text word = take_all(kLetters);
        if (is_one_of(word, "now today yesterday")) {
            once(phrase_.relative, "day");
            phrase_.relative = true;
            phrase_.today = word == "today";
            yesterday_ = word == "yesterday";
            phrase_.days_ago = yesterday_ ? 1 : 0;
        } else if (is_one_of(word, "noon midday midnight")) {
            phrase_.midnight = word == "midnight";
            set_clock(phrase_.midnight ? 0 : 12, "", "", 0);
        } else if (const std::optional<int> weekday = index_of(word, kWeekdays)) {
            once(phrase_.weekday.has_value(), "day");
            phrase_.weekday = weekday;
        } else if (word == "last") {
            phrase_.last = true;
        } else if (word == "ago") {
            ago_ = true;
        } else if (phrase_.clock_ns && word.size() >= 3 && word.size() <= 5 &&
                   (word.ends_with('t') || word == "msk")) {
            once(!phrase_.zone_name.empty(), "zone");
            phrase_.zone_name = word;
        } else {
            return false;
        }
        return true;
    }

    Text text_;
    std::string typed_;
    std::string lower_;
    Text rest_;
    TimePhrase phrase_;
    bool ago_ = false;
    bool yesterday_ = false;
    int64_t ago_seconds_ = 0;
};

}  // namespace

void throw_bad_time(std::string_view text, std::string_view why) {
    throw Error(EINVAL, fmt::format("{} is not a time: {}", quote(text), why));
}

void throw_ambiguous_time(std::string_view text, std::string_view why) {
    throw Error(EINVAL, fmt::format("{} is ambiguous: {}", quote(text), why));
}

TimePhrase read_time_phrase(std::string_view text) {
    if (text.size() > kTextMax) {
        throw Error(EINVAL, fmt::format("a time may have at most {} characters", kTextMax));
    }
    return Reader(text).read();
}

}  // namespace qufs
