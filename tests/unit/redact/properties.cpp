// SPDX-License-Identifier: GPL-2.0-only
// Random secrets, planted in each format. RC_PARAMS="seed=N max_success=N" replays or extends a
// run.
#include <fmt/core.h>
#include <rapidcheck.h>

#include <catch2/catch.hpp>

#include "io/error.hpp"
#include "support.hpp"

namespace qufs::redact::test {
namespace {

// Every secret is made of this and of syntax, so any part of one that survives can be seen.
constexpr std::string_view marker = "Zq7";

std::string random_pieces() {
    static const std::vector<std::string> pieces{
        "\"", "'",   "\\",  "\n", " ",  "\t",     "#",   " #", ";",   ",",  "=",
        ": ", "- ",  "&",   "*",  "!",  "|",      "<",   ">",  "[",   "]",  "{",
        "}",  "]]>", "-->", "//", "/*", "\"\"\"", "---", "é",  "Zq7", "Zq7"};
    std::string text;
    for (int count = *rc::gen::inRange(0, 24); count > 0; --count) {
        text += *rc::gen::elementOf(pieces);
    }
    return text;
}

std::string random_secret() {
    return std::string(marker) + random_pieces() + std::string(marker);
}

std::string double_quoted(const std::string& text) {
    return '"' + replaced(replaced(text, "\\", "\\\\"), "\"", "\\\"") + '"';
}

std::string escaped(const std::string& text) {
    return replaced(replaced(double_quoted(text), "\n", "\\n"), "\t", "\\t");
}

std::string one_line(const std::string& text) {
    return replaced(text, "\n", " ");
}

// For these formats the redactor's own parser is the only one at hand.
bool is_dotenv(const std::string& text) {
    return failure_of(".env", text).code == 0;
}

bool is_ini(const std::string& text) {
    return failure_of("a.ini", text).code == 0;
}

bool is_csv(const std::string& text) {
    return failure_of("a.csv", text).code == 0;
}

struct Sample {
    const char* name;
    std::string (*write)(const std::string& secret);
    bool (*is_valid)(const std::string& text);
};

std::vector<Sample> samples() {
    using Text = const std::string&;
    return {
        {".env",
         [](Text it) {
             return fmt::format("HOST=é\nexport PIN={}\n#PIN=x{}\nPORT=1\n", double_quoted(it),
                                one_line(it));
         },
         is_dotenv},
        {"a.ini",
         [](Text it) {
             return fmt::format("[db]\nhost = é\npin = {}\n  x\nport = 1\n",
                                replaced("x\n" + it, "\n", "\n  x"));
         },
         is_ini},
        {"a.json",
         [](Text it) {
             return fmt::format(R"({{"host": "é", "pin": [{0}, {{"a": {0}}}], "pin": {0}}})",
                                escaped(it));
         },
         is_valid_json},
        {"a.yaml",
         [](Text it) {
             return fmt::format("host: é\na: &a {}\npin:\n- *a # {}\n- |\n  {}\n- '{}'\nport: 1\n",
                                escaped(it), one_line(it), replaced(it, "\n", "\n  "),
                                replaced(replaced(it, "'", "''"), "\n", "\n  "));
         },
         is_valid_yaml},
        {"a.toml",
         [](Text it) {
             return fmt::format("a = {{ host = 'é', pin = {} }} # {}\n[pin]\nb = [\"\"{}\"\"]\n",
                                escaped(it), one_line(it), replaced(escaped(it), "\\\\", "\\\\\n"));
         },
         is_valid_toml},
        {"a.csv",
         [](Text it) {
             return fmt::format("name;pin\né;\"{}\"\nb;1\n", replaced(it, "\"", "\"\""));
         },
         is_csv},
        {"a.xml",
         [](Text it) {
             return fmt::format(
                 "<a host='é' pin='{0}'><pin>{0}<b><![CDATA[{1}]]></b></pin><!--{2}--></a>",
                 replaced(replaced(replaced(it, "&", "&amp;"), "<", "&lt;"), "'", "&apos;"),
                 replaced(it, ">", ""), replaced(it, "-", ""));
         },
         is_valid_xml},
    };
}

}  // namespace

TEST_CASE("no planted secret survives, the output parses, and it does not depend on the secret") {
    const std::vector<Redactor> redactors{redactor_for({}), redactor_for({"keys=pin"}),
                                          redactor_for({"keep=host,name"})};
    for (const Sample& sample : samples()) {
        CHECK(rc::check(sample.name, [&] {
            const Redactor redactor = *rc::gen::elementOf(redactors);
            const Saving saving = *rc::gen::elementOf(all_savings());
            const std::string file = sample.write(random_secret());
            RC_LOG() << file;
            RC_ASSERT(sample.is_valid(file));

            const std::string output = redactor.redact(sample.name, file);
            RC_ASSERT(output.find(marker) == std::string::npos);
            RC_ASSERT(sample.is_valid(output));
            RC_ASSERT(output == redactor.redact(sample.name, sample.write("x")));
            RC_ASSERT(output == redactor.redact(sample.name, output));
            RC_ASSERT(saving.save(output) == redactor.redact(sample.name, saving.save(file)));
        }));
    }
}

TEST_CASE("a damaged file is refused without quoting it, or no match survives in it") {
    const Redactor redactor = redactor_for({"pattern=Zq7", "keys=port"});
    for (const Sample& sample : samples()) {
        CHECK(rc::check(sample.name, [&] {
            std::string file = sample.write(random_secret());
            const size_t at = *rc::gen::inRange<size_t>(0, file.size());
            const size_t length = *rc::gen::inRange<size_t>(0, 8);
            file.replace(at, length, random_pieces());
            RC_LOG() << file;
            std::string shown;
            try {
                shown = redactor.redact(sample.name, file);
            } catch (const Error& error) {
                RC_ASSERT(error.code() == EBADMSG);
                shown = error.what();
            }
            RC_ASSERT(shown.find(marker) == std::string::npos);
        }));
    }
}

}  // namespace qufs::redact::test
