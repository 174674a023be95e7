// SPDX-License-Identifier: GPL-2.0-only
// The one table that drives dispatch and help.
#include "cli/command.hpp"

namespace qufs::cli {

const std::vector<Command>& commands() {
    constexpr size_t kAny = SIZE_MAX;
    const Option dry_run{"--dry-run", "", "Say what would be done, and do nothing"};
    // clang-format off
    static const std::vector<Command> table{
        {"status", "[MNT]", 0, 1,
         "Show a mount's health, and what to run next",
         {}, status, render_status},
        {"rule add", "DIR GLOB POLICY [KEY=VALUE]...", 3, kAny,
         "Put the files under DIR whose names match GLOB under a policy",
         {}, rule_add, render_rule_add},
        {"rule list", "[MNT]", 0, 1,
         "List the rules",
         {}, rule_list, render_rule_list},
        {"rule remove", "(DIR GLOB | MNT --id N)", 1, 2,
         "Remove rules",
         {{"--id", "N", "The rule's number"}, dry_run}, rule_remove, render_rule_remove},
        {"wrap", "NAME POLICY FILE... [--set KEY=VALUE]...", 3, kAny,
         "Make the files the representations of one explicit quFile",
         {{"--set", "KEY=VALUE", "A setting of the policy; may be repeated"}}, wrap, render_wrap},
        {"unwrap", "NAME", 1, 1,
         "Make an explicit quFile's representations ordinary files again",
         {dry_run}, unwrap, render_unwrap},
        {"context", "[MNT [set KEY VALUE | unset KEY]]", 0, 4,
         "Show or override what policies know of the machine",
         {}, context, render_context},
        {"config", "[MNT [set KEY VALUE | unset KEY]]", 0, 4,
         "Show or change the cache's size, deadlines and locations",
         {}, config, render_config},
        {"explain", "PATH [--user U] [--program P]", 1, 1,
         "Say which rule applies, what a caller gets, and why",
         {{"--user", "U", "Ask as this user"}, {"--program", "P", "Ask as this program"}},
         explain, render_explain},
    };
    // clang-format on
    return table;
}

}  // namespace qufs::cli
