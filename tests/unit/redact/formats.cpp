// SPDX-License-Identifier: GPL-2.0-only
// The exact output for each format, in every way that its file might be saved.
#include <catch2/catch.hpp>

#include "redact/gzip.hpp"
#include "support.hpp"

namespace qufs::redact::test {
namespace {

// In `expected`, "§" stands for the mask.
void expect(std::string_view name, const Settings& settings, const std::string& input,
            const std::string& expected) {
    const Redactor redactor = redactor_for(settings);
    const std::string output = replaced(expected, "§", "REDACTED");
    CAPTURE(name, settings, input);
    REQUIRE(redactor.redact(name, input) == output);
    for (const Saving& saving : all_savings()) {
        CAPTURE(saving.charset, saving.byte_order_mark, saving.newline);
        CHECK(redactor.redact(name, saving.save(input)) == saving.save(output));
    }
    CHECK(gunzip(redactor.redact(name, gzip(input))) == output);
}

std::string armoured(const std::string& label, const std::string& body) {
    return "-----BEGIN " + label + "-----\n" + body + "\n-----END " + label + "-----";
}

std::string key_body() {
    return repeated("QUJD", 16) + "\nQUJDRA==";
}

}  // namespace

TEST_CASE("every value of a dotenv file is masked") {
    expect(".env", {}, "A=1\n\nexport B = two words\nEXPORT c='é'\nD=\nE: x\nexport A\nA=again",
           "A=§\n\nexport B = §\nEXPORT c='§'\nD=§\nE: §\nexport A\nA=§");
    expect(".env", {}, "A=\"x \\\" #\nB=y\"\nC='x\ny'\nD=`x\ny`\nE=x\\\ny\nF=\"\"\"\nx\n\"\"\"\n",
           "A=\"§\"\nC='§'\nD=`§`\nE=§\nF=\"§\"\n");
    expect(".env", {}, "A='C:\\dir\\'\nB='it'\\''s\nx'\nC=it's\nD=x#y\nE=\"x\"y\n",
           "A='§'\nB='§'\nC=§\nD=§\nE=§\n");
    expect(".env", {}, "A=" + armoured("PRIVATE KEY", key_body()) + "\nB=1\n", "A=§\nB=§\n");
    CHECK(masked(".env", "").empty());
    CHECK(masked(".env", "A=1\r\nB=2\nC=3\r") == "A=REDACTED\r\nB=REDACTED\nC=REDACTED\r");
}

TEST_CASE("comments are masked unless they are asked for") {
    const std::string file = "# The database\n# of é\n#OLD=x\n# QUJDRA==\n\nA=1 # was x\n";
    expect(".env", {}, file, "# §\n#OLD=§\n\nA=§ # §\n");
    expect(".env", {"comments=keep"}, "# Café\n# old = x\n# password: x\nA=x #y\n",
           "# Café\n# old = §\n# password: §\nA=§ # §\n");
    expect("a.ini", {"keys=pin"}, "a = b\u00a0; x\n", "a = b\u00a0; §\n");
}

TEST_CASE("keys and keep choose values in any letter case") {
    const std::string file = "Host=é\nDB_Password=x\nCLÉ=x\npublic_key=p\nAPI_KEY=x\n";
    expect(".env", {"keys=*_PASSWORD, clé", "keys=*key", "keep=PUBLIC_*"}, file,
           "Host=é\nDB_Password=§\nCLÉ=§\npublic_key=p\nAPI_KEY=§\n");
    expect(".env", {"keep=host", "mask=***"}, file,
           "Host=é\nDB_Password=***\nCLÉ=***\npublic_key=***\nAPI_KEY=***\n");
    expect(".env", {"keys=@secrets"}, file,
           "Host=é\nDB_Password=§\nCLÉ=x\npublic_key=§\nAPI_KEY=§\n");
    expect("a.ini", {"keys=pin"}, "pin\u00a0= x\n", "pin\u00a0= §\n");
}

TEST_CASE("secrets inside values that are shown are masked") {
    expect(".env", {"keys=pin"},
           "A=pg://app:p@s/s@db:5432/x\nB=http://h:80/a@b\nC=Server=db;Pwd=x;y\nD=1 TOKEN=x\n"
           "E=\"" +
               armoured("EC PRIVATE KEY", key_body()) + "\"\nF=C:\\dir\\\nG=x\n",
           "A=pg://app:§@db:5432/x\nB=http://h:80/a@b\nC=Server=db;Pwd=§\nD=1 TOKEN=§\n"
           "E=\"" +
               armoured("EC PRIVATE KEY", "§") + "\"\nF=§\n");
    expect("a.json", {"keys=pin"}, R"({"a": "pg:\/\/u:x@h", "b": "{\"pin\": 1}", "s://u:x@h": 1})",
           R"({"a": "§", "b": "§", "s://u:§@h": 1})");
}

TEST_CASE("INI dialects") {
    expect("a.ini", {},
           "top=1\n[a] ; x\nb: é\n  more\n\n  more\nc = \"x\ny\"\n[d \"e\"]\n\tf = 1\n\tg =\n",
           "top=§\n[a] ; §\nb: §\nc = \"§\"\n[d \"e\"]\n\tf = §\n\tg =§\n");
    expect("my.cnf", {"keys=client.password"},
           "[mysqld]\nskip-networking\npassword=1\n[Client]\npassword=x ;y\nwrapped\nQUJDRA==\n",
           "[mysqld]\nskip-networking\npassword=1\n[Client]\npassword=§ ; §\n# §\n");
    expect(".npmrc", {}, "//registry.example/:_authToken=x\n",
           "//registry.example/:_authToken=§\n");
    expect("a.properties", {"keys=password"}, "db.password=x\\\ny\ndb.host=h\npassword x\n",
           "db.password=§\ndb.host=h\n# §\n");
}

TEST_CASE("JSON") {
    expect("a.json", {},
           "{\"é\": [1.5e3,true, null, \"\\\"\"], /* x */\n \"b\": {\"\": \"\",},} // x\n",
           "{\"é\": [\"§\",\"§\", null, \"§\"], /* § */\n \"b\": {\"\": \"§\",},} // §\n");
    expect(
        "a.json", {"keys=pin,db.*.user", "keep=kind"},
        R"({"p\u0069n": 1, "PIN": {"a": [2], "kind": 3}, "db": {"x": [{"user": 4}]}, "user": 5})",
        R"({"p\u0069n": "§", "PIN": {"a": ["§"], "kind": 3}, "db": {"x": [{"user": "§"}]}, "user": 5})");
    expect("a.jsonl", {"keys=a"}, "{\"a\":1,\"a\":2}\n{\"b\":3}\n4\n",
           "{\"a\":\"§\",\"a\":\"§\"}\n{\"b\":3}\n4\n");
    expect("a.json", {"keys=*token"},
           R"([{"value":"x","name":"A_TOKEN"},{"name":"B","value":"y"}])",
           R"([{"value":"§","name":"A_TOKEN"},{"name":"B","value":"y"}])");
}

TEST_CASE("YAML") {
    expect(
        "a.yml", {},
        "é: é # x\n'#': |\n  x\n  # y\n\nb: >-\n  x\nc: [x, {d: 'x'}]\ne:\nf: x\n  y\n---\n- x\n",
        "é: \"§\" # §\n'#': \"§\"\n\nb: \"§\"\nc: [\"§\", {d: \"§\"}]\ne:\nf: \"§\"\n---\n- "
        "\"§\"\n");
    expect("a.yml", {}, "a: !x\nb: &x\nc: !!int 5\nd: &y\n  x\ne: *y\n",
           "a: \"§\"\nb: \"§\"\nc: \"§\"\nd: &y\n  \"§\"\ne: *y\n");
    expect("a.yml", {"keys=pin"}, "env:\n- PIN=1\n- A=2\n", "env:\n- PIN=§\n- A=2\n");
}

TEST_CASE("a YAML anchor is masked if any of its aliases is") {
    expect("a.yaml", {"keys=pin"}, "a: &a x\nb: &b [*a]\npin: *b\nc: &c y\nd: *c\n",
           "a: &a \"§\"\nb: &b [*a]\npin: *b\nc: &c y\nd: *c\n");
    expect("a.yaml", {"keys=db.pin", "keep=host"}, "a: &a {pin: x, host: h}\ndb:\n  <<: *a\n",
           "a: &a {pin: \"§\", host: h}\ndb:\n  <<: *a\n");
    expect("a.yaml", {"keep=a"}, "a: &a x\nb: *a\n", "a: &a \"§\"\nb: *a\n");
    expect("a.yaml", {"keys=pin"}, "a: &k pin\n*k : x\n", "a: &k pin\n*k : \"§\"\n");
}

TEST_CASE("TOML") {
    expect("a.toml", {},
           "\"é\" = { \"è\" = 'é#', b = 1979-05-27 07:32:00Z } # x\n[[t]]\nc = \"\"\"\nx\"\"\"\"\n"
           "d = [ 0x1F, # x\n  true, -inf ]\n",
           "\"é\" = { \"è\" = \"§\", b = \"§\" } # §\n[[t]]\nc = \"§\"\nd = [ \"§\", # §\n  \"§\", "
           "\"§\" ]\n");
    expect("a.toml", {"keys=db.pin"},
           "pin = 1\n[z]\nDB.pin = 2\n[db]\npin = '''x'''\nurl = 's://u:x@h'",
           "pin = 1\n[z]\nDB.pin = \"§\"\n[db]\npin = \"§\"\nurl = 's://u:§@h'");
}

TEST_CASE("CSV columns are found with any delimiter") {
    for (const std::string delimiter : {",", ";", "\t", "|"}) {
        const auto table = [&](const std::string& text) { return replaced(text, "¦", delimiter); };
        const std::string file = table("Name¦ PIN ¦pin\nZoé¦\"1¦\"\"\n2\"¦\n\n\"a¦b\"¦3¦4\n");
        const std::string output = table("Name¦ PIN ¦pin\nZoé¦§¦§\n\n\"a¦b\"¦§¦§\n");
        for (const char* setting : {"columns=pin", "columns=2,3", "keys=p*", "keep=name"}) {
            expect("a.csv", {setting}, file, output);
        }
        expect("a.csv", {}, file, table("Name¦ PIN ¦pin\n§¦§¦§\n\n§¦§¦§\n"));
    }
    expect("a.csv", {"columns=2"}, "1,5;2,5\n3,5;4,5\n", "1,5;§\n3,5;§\n");
    expect("a.csv", {"columns=b"}, "sep=;\na,a;b\n1,1;2\n", "sep=;\na,a;b\n1,1;§\n");
    expect("shadow", {"columns=2", "delimiter=:", "header=no"}, "user:x:1\n", "user:§:1\n");
}

TEST_CASE("CSV rows that cannot be matched to a header are masked") {
    expect("a.csv", {"columns=pin*"}, "PIN list,,\na,pin,b\n1,2,3\n1,1,2,3\n2\n",
           "§,,\na,pin,b\n1,§,3\n§,§,§,§\n§\n");
    expect("a.csv", {}, "guest,my-token\n", "§,§\n");
    expect("a.csv", {"keys=pin"}, "guest,1\n", "§,§\n");
    expect("a.csv", {"header=yes"}, "a,b\n1,2\n", "a,b\n§,§\n");
    expect("a.csv", {"keys=pin"}, "name,city,pin\npin,x,1\n", "name,city,pin\npin,x,§\n");
}

TEST_CASE("XML") {
    expect("a.xml", {},
           "<?xml version=\"1.0\"?>\n<!DOCTYPE é>\n<é xmlns='urn:a' b='&amp;\"' c=\"\"><!--x-->\n"
           " x&lt; <d><![CDATA[<x>]]></d><?p x?><e/></é>",
           "<?xml version=\"1.0\"?>\n<!DOCTYPE é>\n<é xmlns='urn:a' b='§' c=\"§\"><!-- § -->\n"
           " § <d><![CDATA[§]]></d><?p §?><e/></é>");
    expect("web.config", {"keys=db.pin,token"},
           "<r><n:db><n:Pin a='1'>2</n:Pin></n:db><pin>3</pin><add key='Token' value='4'/></r>",
           "<r><n:db><n:Pin a='§'>§</n:Pin></n:db><pin>3</pin><add key='Token' value='§'/></r>");
}

TEST_CASE("a GnuCash book keeps what it needs to open") {
    const auto book = [](const std::string& text, const std::string& number,
                         const std::string& amount) {
        return "<gnc-v2><gnc:account version='2.0.0'><act:name>" + text +
               "</act:name><act:id "
               "type='guid'>0123abcd</act:id><act:type>BANK</act:type><act:code>" +
               number +
               "</act:code><slot><slot:key>import-map-bayes</slot:key>"
               "<slot:value type='frame'><slot><slot:key>" +
               text + "</slot:key></slot></slot:value></slot></gnc:account><split:value>" + amount +
               "</split:value></gnc-v2>\n";
    };
    const std::string original = replaced(book("Café", "4711", "-1250/100"), "-bayes", "-bayes/x");
    expect("home.gnucash", {}, original, replaced(book("§", "0", "0/1"), "import-map-bayes", "§"));
    expect("home.gnucash", {"keys=act:code"}, original, replaced(original, "4711", "§"));
}

TEST_CASE("PEM files show only public blocks") {
    const std::string certificate = armoured("CERTIFICATE", key_body()) + "\n";
    for (const char* label : {"RSA PRIVATE KEY", "OPENSSH PRIVATE KEY", "OpenVPN Static key V1"}) {
        expect("id_rsa", {},
               "prime1:\n  00:c3\n" + armoured(label, "DEK-Info: x\n\n" + key_body()) + "\n" +
                   certificate,
               "§\n" + armoured(label, "UkVEQUNURUQ=") + "\n" + certificate);
    }
    expect("id_rsa.pub", {}, "ssh-rsa AAAA guest\n", "ssh-rsa AAAA guest\n");
}

TEST_CASE("patterns mask text under any name") {
    for (const char* name : {"main.c", "Makefile", "env", "a.json", "a.yaml", "a.xml", "a.toml"}) {
        expect(name, {"pattern=(AK|AS)[0-9]+", "pattern=^pin (?P<secret>.*)$"},
               "}int é = AK12AK3;\npin clé\n", "}int é = §;\npin §\n");
    }
    const Settings unmatched{"pattern=unmatched"};
    expect("a.c", unmatched, "x\n" + armoured("PRIVATE KEY", key_body()) + "\nftp://u:x@h\n",
           "x\n" + armoured("PRIVATE KEY", "§") + "\nftp://u:§@h\n");
    expect("a.log", unmatched, "-----BEGIN PRIVATE KEY-----\n" + key_body() + "\nnext line\n",
           "-----BEGIN PRIVATE KEY-----\n§\nnext line\n");
    const std::string source =
        "f(\"-----BEGIN PRIVATE KEY-----\", \"-----END PRIVATE KEY-----\");\n";
    expect("a.c", unmatched, source, source);
    expect(".env", unmatched, "A=1\n", "A=§\n");
}

TEST_CASE("patterns leave a structured file parseable") {
    expect("a.json", {R"(pattern=AK\S+)", R"(pattern=^\d{4}$)"},
           R"({"a": "x AK1", "b": "\u0041K1", "c": 1234, "d": 12345, "AK2": null})",
           R"({"a": "x §", "b": "§", "c": "§", "d": 12345, "§": null})");
    expect("a.yaml", {"pattern=pin: .*", "pattern=AK1", "mask=*"}, "pin: x\na: b AK1 # c AK1\n",
           "pin: \"*\"\na: b * # c *\n");
}

TEST_CASE("patterns reach binary files and mixed encodings") {
    const Saving wide{"UTF-16LE", false, "\n"};
    const auto mixed = [&](const std::string& word) {
        return std::string("\x80\0 ", 3) + word + " " + wide.save(" " + word + " ") + "\xff";
    };
    CHECK(masked("a.bin", mixed("AK12"), {"pattern=AK[0-9]+"}) == mixed("REDACTED"));
    const Saving marked{"UTF-16BE", true, "\n"};
    CHECK(masked("a.json", marked.save("{\"😀\":\"😀\"}")) == marked.save("{\"😀\":\"REDACTED\"}"));
    CHECK(masked("a.yaml", "\x80é: \x93x\x94\n") == "\x80é: \"REDACTED\"\n");
}

TEST_CASE("the format comes from the name, or else from the content") {
    for (const char* name :
         {".env.local", "dir.json/PROD.ENV", ".env.production", "a.env.bak", ".env~"}) {
        expect(name, {}, "a: x\n", "a: §\n");
    }
    expect(".env.yaml", {}, "a: x\n", "a: \"§\"\n");
    expect("credentials", {}, "# x\n[default]\nid = x\n", "# §\n[default]\nid = §\n");
    expect("credentials", {}, "{\"a\": 1}", "{\"a\": \"§\"}");
    expect("config", {}, "users:\n- x\n", "users:\n- \"§\"\n");
    expect("secrets", {}, "TOKEN=x\n", "TOKEN=§\n");
    expect("deploy", {}, armoured("PRIVATE KEY", "x"), armoured("PRIVATE KEY", "UkVEQUNURUQ="));
    expect("a.json", {"format=INI"}, "a = x\n", "a = §\n");
}

}  // namespace qufs::redact::test
