// SPDX-License-Identifier: GPL-2.0-only
#include "snapshots/support.hpp"

#include <fmt/core.h>
#include <sys/xattr.h>

namespace qufs::test {

Path snapshot_view(const Path& top, const std::string& name) {
    return top / (".quFile.snap-" + name);
}

Path take_snapshot(const Path& top, const std::string& name) {
    CHECK(ask({"snapshot", "create", top, name})["/uncut"] == "0");
    return snapshot_view(top, name);
}

Report ask(Command arguments) {
    arguments.insert(arguments.begin(), "qufs");
    arguments.emplace_back("--json");
    return Report(must_run(arguments));
}

Texts each(const Report& report, const std::string& array, const std::string& member) {
    Texts values;
    for (;;) {
        const std::string value = report[fmt::format("{}/{}{}{}", array, values.size(),
                                                     member.empty() ? "" : "/", member)];
        if (value == "absent") {
            return values;
        }
        values.push_back(value);
    }
}

std::string refusal(Command arguments, const User& user) {
    arguments.insert(arguments.begin(), "qufs");
    const Outcome outcome = run(arguments, {.user = user});
    INFO(outcome);
    CHECK(outcome.status != 0);
    return outcome.err;
}

Texts files_with(const Path& directory, std::string_view bytes) {
    Texts found;
    for (const auto& entry : fs::recursive_directory_iterator(directory)) {
        if (entry.is_regular_file() && find_in(entry.path(), bytes)) {
            found.push_back(entry.path().lexically_relative(directory));
        }
    }
    return found;
}

void plant_tree(const Path& top) {
    fs::create_directories(top / "src/deep");
    fs::create_directory(top / "doomed");
    write_file(top / "src/main.c", "first");
    write_file(top / "src/deep/data", pattern(300'000));
    write_file(top / "src/same", "never changed");
    write_file(top / "doomed/a file", "doomed");
    write_file(top / "moved", "moved");
    write_file(top / "private", "private", 0600);
    fs::create_symlink("src/main.c", top / "link");
    checked(::setxattr((top / "src/main.c").c_str(), "trusted.note", "old", 3, 0), "setxattr");
}

void disturb_tree(const Path& top) {
    write_file(top / "src/main.c", "second");
    write_at(open_file(top / "src/deep/data", O_WRONLY), 100'000, "patched");
    fs::remove_all(top / "doomed");
    fs::rename(top / "moved", top / "src/arrived");
    fs::permissions(top / "private", fs::perms::all);
    write_file(top / "new", "new");
}

}  // namespace qufs::test
