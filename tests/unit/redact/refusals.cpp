// SPDX-License-Identifier: GPL-2.0-only
// Bad settings, bad files, and files over a limit.
#include <catch2/catch.hpp>

#include "redact/gzip.hpp"
#include "support.hpp"

namespace qufs::redact::test {
namespace {

void expect_failure(const Failure& failure, int code, const std::string& cause) {
    CAPTURE(cause);
    CHECK(failure.code == code);
    CHECK_THAT(failure.message, Catch::Contains(cause) && !Catch::Contains("hunter2"));
}

}  // namespace

TEST_CASE("a bad setting is quoted, with what is valid") {
    const std::vector<std::pair<Settings, std::string>> cases{
        {{"colums=a"},
         R"(unknown setting "colums"; valid: trust-user, keys, keep, columns, pattern)"},
        {{"format=jsno"}, R"("jsno" for format; valid: auto, dotenv, ini, json, yaml, toml, csv)"},
        {{"comments=no"}, R"("no" for comments; valid: auto, mask, keep)"},
        {{"header=1"}, R"("1" for header; valid: auto, yes, no)"},
        {{"delimiter=x"}, R"("x" for delimiter; valid: auto, comma, semicolon, tab)"},
        {{"mask=<\n>"}, R"("<\x0a>" for mask; valid: 1 to 32 ASCII letters)"},
        {{"keys= , "}, R"(" , " for keys; valid: one or more names)"},
        {{"keys=a;b"}, R"("a;b" for keys; valid: names separated by commas)"},
        {{"keys=@secret"}, R"("@secret" for keys; valid: @secrets)"},
        {{"keys=."}, R"(invalid name "." in keys)"},
        {{"keep=" + repeated("a,", 257)}, "limit of 256 parts"},
        {{"columns=0"}, R"("0" for columns; valid: a column's name, or its number)"},
        {{"pattern=a("}, R"(invalid pattern "a(": missing ))"},
        {{"pattern="}, "it is empty"},
        {{"mask=a", "mask=b"}, R"("mask" is given twice)"},
        {{"format=text", "keys=a"}, "no effect with format=text"},
        {{"format=json", "columns=a"}, "needs format=csv"},
        {{"header=no", "columns=a"}, "give columns= by number"},
    };
    for (const auto& [settings, cause] : cases) {
        expect_failure(failure_of(".env", "", settings), EINVAL, cause);
    }
    CHECK(masked(".env", "A=1", {"trust-user=root"}) == "A=REDACTED");
}

TEST_CASE("a file that cannot be parsed is refused without quoting it") {
    struct Case {
        std::string name;
        std::string bytes;
        std::string cause;
        Settings settings{};
    };
    const std::string packed = gzip("A=hunter2\n");
    const std::vector<Case> cases{
        {".env", "A=1\r\nhunter2\r\n", "dotenv: line 2: expected KEY=VALUE"},
        {".env", "A=QUJD\nhunter2==\n", "line 2: expected KEY=VALUE"},
        {".env", "A=\"hunter2\nB=2\n", "line 1: a quote is never closed"},
        {".env", std::string("A=hunter2 and more\0", 19), "binary data"},
        {".env",
         std::string("\xff\xfe"
                     "A\0=\0x",
                     7),
         "more than one encoding"},
        {"a.ini", "[a] hunter2\n", "ini: line 1: expected [SECTION]"},
        {"a.json", "{\n\"a\": hunter2}", "json: line 2: syntax error"},
        {"a.json", "{\"a\": \"hunter2", "the file ends too early"},
        {"a.json", "{} hunter2", "syntax error"},
        {"a.json", "1hunter2", "syntax error"},
        {"a.json", "[hunter2", "syntax error", {"pattern=x", "format=json"}},
        {"a.yaml", "a: 1\nb: hunter2: x\n", "yaml: line 2: mapping values are not allowed"},
        {"a.yaml", "a: *hunter2\n", "an alias has no anchor"},
        {"a.yaml", "a: &hunter2 [*hunter2]\n", "an alias holds itself"},
        {"a.toml", "a = 1\nb = hunter2\n", "toml: line 2: syntax error"},
        {"a.toml", "hunter2 = 1\nhunter2 = 2\n", "line 2: a key is defined twice"},
        {"a.toml", "a1 = 1\na2 = 2\n", "masking breaks its syntax", {"pattern=a[12]"}},
        {"a.csv", "a,b\n1,\"hunter2\n", "csv: line 2: a quote is never closed"},
        {"a.csv", "a,b\n1,\"x\"hunter2\n", "text follows a closing quote"},
        {"a.csv", "a,b\n1,hunter2\n", "no column \"pin\"", {"columns=a,pin"}},
        {"a.csv", "a,b\n1,hunter2\n", "no column \"3\"", {"columns=3"}},
        {"a.xml", "<a>\n<hunter2></a>", "xml: line 2: start-end tags mismatch"},
        {"a.xml", "<a/>hunter2", "outside the root element"},
        {"a.xml", "<!DOCTYPE a [<!ENTITY e 'hunter2'>]><a>&e;</a>", "internal subset"},
        {"a.key", "hunter2\n", "no BEGIN line"},
        {"a.pem", "-----BEGIN A-----\nhunter2\n", "no END line"},
        {"a.pem", "-----BEGIN CERTIFICATE-----\nhunter2\n-----END A-----\n", "do not pair up"},
        {"token", "hunter2\n", "cannot tell the format"},
        {"token", "hunter2=\n", "cannot tell the format"},
        {"token", "hunter2=x\n", "cannot tell the format"},
        {".env", packed.substr(0, packed.size() - 1), "gzip: the data is cut short"},
        {".env", packed + "hunter2", "gzip: the data is damaged"},
        {".env", gzip(packed), "compressed more than once"},
    };
    for (const Case& it : cases) {
        CAPTURE(it.name, it.bytes);
        expect_failure(failure_of(it.name, it.bytes, it.settings), EBADMSG, it.cause);
    }
}

TEST_CASE("nesting is accepted up to its limit and no further") {
    const auto nested = [](std::string_view name, size_t depth) {
        if (name == "a.xml") {
            return repeated("<a>", depth) + repeated("</a>", depth);
        }
        if (name == "a.toml") {
            return repeated("a.", depth - 1) + "a = 1";
        }
        return repeated("{\"a\": ", depth) + "1" + repeated("}", depth);
    };
    for (const char* name : {"a.json", "a.yaml", "a.toml", "a.xml"}) {
        CAPTURE(name);
        CHECK(failure_of(name, nested(name, max_depth)).message.empty());
        for (const size_t depth : {max_depth + 1, size_t{100'000}}) {
            expect_failure(failure_of(name, nested(name, depth)), EFBIG, "nesting limit of 100");
        }
    }
    expect_failure(failure_of("a.toml", "a = " + repeated("[", 100'000)), EFBIG, "nesting limit");
}

TEST_CASE("large files and bombs are refused") {
    CHECK_NOTHROW(check_size(max_file_bytes));
    expect_failure(failure_of(".env", std::string(max_file_bytes + 1, '\n')), EFBIG, "64 MiB");

    const std::string mebibyte = gzip(std::string(size_t{1} << 20, ' '));
    expect_failure(failure_of("a.gnucash", repeated(mebibyte, 4096)), EFBIG, "64 MiB");

    std::string laughs = "a0: &a0 hunter2\n";
    for (int level = 1; level < 30; ++level) {
        const std::string name = "a" + std::to_string(level);
        laughs += name + ": &" + name + " [" + repeated("*a" + std::to_string(level - 1) + ",", 9) +
                  "]\n";
    }
    expect_failure(failure_of("a.yaml", laughs), EFBIG, "once aliases are expanded");
    expect_failure(failure_of("a.xml", repeated("<a/>", max_items + 1)), EFBIG, "limit of 1000000");
    expect_failure(failure_of("a.csv", repeated(",", 20'000)), EBADMSG, "limit of 16384 columns");
}

}  // namespace qufs::redact::test
