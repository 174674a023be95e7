// SPDX-License-Identifier: GPL-2.0-only
// The one table that drives dispatch and help.
#include "cli/command.hpp"

namespace qufs::cli {

const std::vector<Command>& commands() {
    constexpr size_t kAny = SIZE_MAX;
    const Option dry_run{"--dry-run", "", "Say what would be done, and do nothing"};
    const Option background{"--background", "", "Return at once, and put the report in a file"};
    const Option version{"--version", "N", "A number from \"qufs log\""};
    const Option at{"--at", "TIME",
                    "Such as '2026-12-21 09:30', 'yesterday 14:00' or '10 minutes ago'"};
    const Option store{"--store", "PATH", "The store, if it is not where it last was"};
    // clang-format off
    static const std::vector<Command> table{
        {"status", "[MNT]", 0, 1,
         "Show a mount's health, and what to run next",
         "status /srv/work",
         {}, status, render_status},
        {"sync", "[MNT]", 0, 1,
         "Wait until every earlier change has a version, and is durable",
         "sync /srv/work",
         {background}, sync, render_sync},
        {"log", "PATH", 1, 1,
         "List a file's versions, oldest first",
         "log notes.txt",
         {}, log, render_log},
        {"cat", "PATH [--version N | --at TIME]", 1, 1,
         "Print a version of a file, by default its latest",
         "cat notes.txt --version 2",
         {version, at}, cat, render_text},
        {"diff", "PATH [N [M]]", 1, 3,
         "Compare versions N and M, by default the last but one and the last",
         "diff notes.txt 1 3",
         {}, diff, render_text},
        {"restore", "PATH (--version N | --at TIME)", 1, 1,
         "Make a file or tree as it was, as a new version",
         "restore src --at '10 minutes ago'",
         {version, at, {"--delete", "", "Also remove what came later; it can be undeleted"},
          dry_run, background},
         restore, render_recovery},
        {"undelete", "PATH", 1, 1,
         "Bring back what was deleted at or under PATH, and overwrite nothing",
         "undelete src",
         {dry_run, background}, undelete, render_recovery},
        {"check", "LOWER [--repair]", 1, 1,
         "Verify the history of a directory that is not mounted",
         "check /srv/work --repair",
         {{"--repair", "", "Rebuild the catalog if need be, and mark damaged versions as lost"},
          store, dry_run, background},
         check, render_check},
        {"export", "LOWER DEST [--at TIME | --deleted | --versions]", 2, 2,
         "Copy a tree out of the history of a directory that is not mounted",
         "export /srv/work /tmp/work --at 'yesterday 18:00'",
         {at, {"--deleted", "", "Only what has been deleted"},
          {"--versions", "", "Every version of every file, as PATH/N"}, store, dry_run, background},
         export_tree, render_recovery},
        {"rule add", "DIR GLOB POLICY [KEY=VALUE]...", 3, kAny,
         "Put the files under DIR whose names match GLOB under a policy",
         "rule add . '*.env' redact trust-user=root",
         {}, rule_add, render_rule_add},
        {"rule list", "[MNT]", 0, 1,
         "List the rules",
         "rule list /srv/work",
         {}, rule_list, render_rule_list},
        {"rule remove", "(DIR GLOB | MNT --id N)", 1, 2,
         "Remove rules",
         "rule remove . '*.env'",
         {{"--id", "N", "The rule's number"}, dry_run}, rule_remove, render_rule_remove},
        {"wrap", "NAME POLICY FILE... [--set KEY=VALUE]...", 3, kAny,
         "Make the files the representations of one explicit quFile",
         "wrap song select song.flac song.mp3 --set 'case=file=*.mp3 name={stem}.mp3'",
         {{"--set", "KEY=VALUE", "A setting of the policy; may be repeated"}}, wrap, render_wrap},
        {"unwrap", "NAME", 1, 1,
         "Make an explicit quFile's representations ordinary files again",
         "unwrap song",
         {dry_run}, unwrap, render_unwrap},
        {"context", "[MNT [set KEY VALUE | unset KEY]]", 0, 4,
         "Show or override what policies know of the machine",
         "context /srv/work set power battery",
         {}, context, render_context},
        {"config", "[MNT [set KEY VALUE | unset KEY]]", 0, 4,
         "Show or change the settings of history, the cache and policies",
         "config /srv/work set history-budget 20G",
         {}, config, render_config},
        {"explain", "PATH [--user U] [--program P]", 1, 1,
         "Say which rule applies, what a caller gets, and why",
         "explain app.env --user guest",
         {{"--user", "U", "Ask as this user"}, {"--program", "P", "Ask as this program"}},
         explain, render_explain},
    };
    // clang-format on
    return table;
}

}  // namespace qufs::cli
