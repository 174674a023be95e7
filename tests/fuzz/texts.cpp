// SPDX-License-Identifier: GPL-2.0-only
// What people type or edit: rules, globs, policy files, settings and times.
#include <qufs/names.h>

#include "io/time.hpp"
#include "rules/rule_set.hpp"
#include "service/config.hpp"
#include "target.hpp"

namespace qufs::fuzz {
namespace {

Inputs rule_seeds() {
    rules::RuleSet set;
    set.add({.directories = {"/a/b"},
             .glob = "*.[ej]nv",
             .binding = {"redact", {{"trust-user", "root"}}},
             .views = {"all"}});
    return {"rules\n" + rules::to_json(set).compact(),
            "glob\n[!a-c]*.e?v\\*\nd.env*",
            "policy\n" +
                policy::format_policy_file({"select", {{"case", "file=*.mp3"}, {"case", "x"}}}),
            "setting\nhistory-budget\n1.5G",
            "setting\nhistory-keep-all\n7 days",
            "setting\non-failure.free-log\nchecksum,retry=3,stop",
            "setting\nlocation.a\nsubnet=10.1.0.0/16,gateway=52:54:00:12:35:02",
            "setting\nlocation.b\ngateway=10.0.0.1,latitude=4,longitude=2",
            "setting\nsnapshots.hourly\n4",
            "time\n2026-12-21T09:30:15.25+01:00",
            "time\n3 days ago at 8am",
            "time\n3rd of May 2025",
            "time\n@1797845400.5"};
}

// The first line says which it is.
void run_rules(std::string_view input) {
    const std::string kind = take_line(input);
    if (kind == "rules") {
        const rules::RuleSet set = rules::rules_from_json(Json::parse(input));
        ensure(rules::rules_from_json(rules::to_json(set)).rules == set.rules,
               "rules read back the same");
        std::ignore = rules::match(set.over("/a/b/c"), "app.env");
        std::ignore = set.table();
    } else if (kind == "glob") {
        const std::string glob = take_line(input);
        std::ignore = qufs_glob_match(glob.c_str(), input.data(), input.size());
        rules::check_glob(glob);
    } else if (kind == "policy") {
        std::ignore = policy::format_policy_file(policy::parse_policy_file(input));
    } else if (kind == "setting") {
        const std::string key = take_line(input);
        std::ignore = service::parse_config({{key, std::string(input)}});
    } else {
        constexpr int64_t kNowNs = 1'797'845'400 * kNanosecondsPerSecond;
        std::ignore = format_time(parse_time(input, kNowNs));
    }
}

}  // namespace

Target rules() {
    return {"rules", rule_seeds, run_rules};
}

}  // namespace qufs::fuzz
