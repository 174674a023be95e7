// SPDX-License-Identifier: GPL-2.0-only
#include "operation/follower.hpp"

#include "io/error.hpp"
#include "io/json.hpp"
#include "io/text.hpp"
#include "support/io.hpp"

namespace qufs::test {
namespace {

Path empty_file_for_all() {
    Path path = scratch_directory() / "events";
    write_file(path, "");
    fs::permissions(path, fs::perms::all);
    return path;
}

}  // namespace

Follower::Follower(const Mount& mount, const User& user)
    : output_(empty_file_for_all()),
      process_({"sh", "-c", R"(exec qufs events --json >>"$0")", output_},
               {.user = user, .directory = mount.path()}) {
    REQUIRE(comes_to_hear("listening"));
}

std::vector<std::string> Follower::events() const {
    std::string text = read_file(output_);
    text.resize(text.rfind('\n') + 1);
    std::vector<std::string> events;
    for (const std::string_view line : split(text, "\n")) {
        const Json event = Json::parse(line);
        std::string& words = events.emplace_back(event["kind"].string());
        if (event.has("path")) {
            words += (event.has("from") ? ' ' + event["from"].string() : "") + ' ' +
                     event["path"].string() + ' ' + std::to_string(event["author"].integer());
        } else if (words == "info" || words == "warning" || words == "error") {
            words += ' ' + event["message"].string();
        }
    }
    return events;
}

bool Follower::comes_to_hear(const std::string& event) const {
    return eventually([&] { return std::ranges::count(events(), event) != 0; });
}

}  // namespace qufs::test
