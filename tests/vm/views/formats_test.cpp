// SPDX-License-Identifier: GPL-2.0-only
// Redaction through a mount, on files as people save them. tests/unit/redact has the fine points.
#include <unistd.h>

#include "site.hpp"

namespace qufs::test {
namespace {

struct Sample {
    std::string name;
    std::string stored;
    std::string shown;
};

std::string with_crlf(const std::string& text) {
    std::string converted;
    for (const char byte : text) {
        converted += byte == '\n' ? std::string("\r\n") : std::string(1, byte);
    }
    return converted;
}

// The samples are ASCII, so each byte is a code unit.
std::string as_utf16(const std::string& text, bool big_endian) {
    std::string converted = big_endian ? "\xfe\xff" : "\xff\xfe";
    for (const char byte : text) {
        converted += big_endian ? std::string{'\0', byte} : std::string{byte, '\0'};
    }
    return converted;
}

const std::map<std::string, std::string (*)(const std::string&)> savings{
    {"plain", [](const std::string& text) { return text; }},
    {"bom", [](const std::string& text) { return "\xef\xbb\xbf" + text; }},
    {"crlf", with_crlf},
    {"utf16le", [](const std::string& text) { return as_utf16(with_crlf(text), false); }},
    {"utf16be", [](const std::string& text) { return as_utf16(text, true); }},
};

// Under keys=password,iban.
const std::vector<Sample> samples{
    {"app.env", "export Password=hunter2\nPORT=80\nIBAN=\"two\nlines\"\n# PASSWORD=old\n",
     "export Password=REDACTED\nPORT=80\nIBAN=\"REDACTED\"\n# PASSWORD=REDACTED\n"},
    {"app.ini", "[db]\nPASSWORD = hunter2\nport = 80\n", "[db]\nPASSWORD = REDACTED\nport = 80\n"},
    {"APP.JSON", "{\"db\": {\"password\": \"a\\\"b\",\n\"port\": 80}}\n",
     "{\"db\": {\"password\": \"REDACTED\",\n\"port\": 80}}\n"},
    {"app.yaml", "db:\n  password: hunter2\n  port: 80\n",
     "db:\n  password: \"REDACTED\"\n  port: 80\n"},
    {"app.toml", "[db]\npassword = \"hunter2\"\nport = 80\n",
     "[db]\npassword = \"REDACTED\"\nport = 80\n"},
    {"app.xml", "<db port=\"80\">\n<password>hunter2</password></db>\n",
     "<db port=\"80\">\n<password>REDACTED</password></db>\n"},
    {"comma.csv", "payee,iban,sum\nrent,XX00123,900\n", "payee,iban,sum\nrent,REDACTED,900\n"},
    {"semicolon.csv", "payee;IBAN;sum\nrent;XX00123;900,50\n",
     "payee;IBAN;sum\nrent;REDACTED;900,50\n"},
};

}  // namespace

TEST_CASE("formats: the same values are masked however the file was saved") {
    const Site site;
    for (const auto& [saving, convert] : savings) {
        for (const Sample& sample : samples) {
            site.put(saving + "/" + sample.name, convert(sample.stored));
        }
    }
    site.put("latin1.env", "CITY=Z\xfcrich\nPASSWORD=s\xe9same\n");
    shell("gzip > book.gnucash",
          {.directory = site.mount.path(), .input = "<gnc-v2><iban>XX00123</iban></gnc-v2>\n"});
    site.add_rule(".", "*", "redact", {"trust-user=trusted", "keys=password,iban"});

    for (const auto& [saving, convert] : savings) {
        for (const Sample& sample : samples) {
            const std::string name = saving + "/" + sample.name;
            CAPTURE(name);
            CHECK(site.read(guest_user, name) == convert(sample.shown));
            CHECK(site.read(trusted_user, name) == convert(sample.stored));
        }
    }
    CHECK(site.read(guest_user, "latin1.env") == "CITY=Z\xfcrich\nPASSWORD=REDACTED\n");
    CHECK(must_run({"gzip", "-dc", site / "book.gnucash"}, {.user = guest_user}) ==
          "<gnc-v2><iban>REDACTED</iban></gnc-v2>\n");
}

TEST_CASE("formats: a file that cannot be parsed, or is over a limit, is withheld and logged") {
    const Site site;
    site.put("unclosed.env", "PASSWORD=\"hunter2\n");
    site.put("cut.json", "{\"password\": \"hunter2\", ");
    site.put("deep.json", std::string(5000, '[') + "\"hunter2\"" + std::string(5000, ']'));
    site.put("huge.env", "PASSWORD=hunter2\n");
    REQUIRE(result_of(::truncate((site / "huge.env").c_str(), off_t{1} << 36)) == "ok");
    site.add_rule(".", "*", "redact", {"trust-user=root"});

    const std::map<std::string, std::string> causes{{"unclosed.env", "quote"},
                                                    {"cut.json", "JSON"},
                                                    {"deep.json", "100"},
                                                    {"huge.env", "64 MiB"}};
    for (const auto& [name, cause] : causes) {
        CAPTURE(name);
        const Path path = site / name;
        CHECK(site.read(guest_user, name) == "EACCES");
        CHECK(site.read(root_user, ".quFile.redacted/" + name) == "EACCES");
        CHECK(acting(guest_user, [&] { return status_of(path).st_size; }) == 0);
        CHECK(try_open(path, O_RDONLY) == "ok");
        const Names lines = lines_with(site.mount.daemon_log(), name);
        REQUIRE_FALSE(lines.empty());
        CHECK_THAT(lines[0], Contains("withheld") && Contains(cause, Catch::CaseSensitive::No));
    }
    CHECK_THAT(site.mount.daemon_log(), !Contains("hunter2"));
    CHECK(site.list(guest_user).size() == causes.size());
    CHECK(site.report({"explain", "cut.json", "--user", "guest"})["/shown/0/content"] ==
          "withheld");

    site.put("unclosed.env", "PASSWORD=\"hunter2\"\n");
    CHECK(site.read(guest_user, "unclosed.env") == "PASSWORD=\"REDACTED\"\n");
}

}  // namespace qufs::test
