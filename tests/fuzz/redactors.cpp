// SPDX-License-Identifier: GPL-2.0-only
#include "redact/redact.hpp"
#include "target.hpp"

namespace qufs::fuzz {
namespace {

Inputs redactor_seeds() {
    return {"a.env\n\n# note\nexport A=\"b\\\"c\"\nD='e\nf' # g\n",
            "a.ini\nkeys=pass*\n[db]\npassword = x ; note\nhost: y\n  more\n",
            "a.json\nkeep=id\n{\"id\": 1, \"a\": [\"b\\u00e9\", {\"c\": null}, -1.5e3]}",
            "a.yaml\n\na: &x b\nc: [*x, {d: 'e'}]\nf: |\n  g\n---\n- !!str h\n",
            "a.toml\n\n[a.b]\nc = \"\"\"d\"\"\"\ne = [1, {f = 2026-12-21}]\n",
            "a.csv\ncolumns=2\nname,card\n\"a, \"\"b\"\"\",4111 1111 1111 1111\r\n",
            "a.xml\n\n<?xml version=\"1.0\"?><a b='c'><!-- d --><e>f&amp;</e><![CDATA[g]]></a>",
            "a.pem\n\n-----BEGIN PRIVATE KEY-----\nAAAA\n-----END PRIVATE KEY-----\n",
            "a.env\nmask=***\n\uFEFFA=b\r\n"};
}

// An input is the file's name, a line with a setting or none, and the file.
void run_redactor(std::string_view input) {
    const std::string name = take_line(input);
    const std::string line = take_line(input);
    std::vector<redact::Setting> settings;
    if (const size_t equals = line.find('='); equals != std::string::npos) {
        settings.push_back(
            {std::string_view(line).substr(0, equals), std::string_view(line).substr(equals + 1)});
    }
    std::ignore = redact::Redactor(settings).redact(name, input);
}

}  // namespace

Target redactors() {
    return {"redactors", redactor_seeds, run_redactor};
}

}  // namespace qufs::fuzz
