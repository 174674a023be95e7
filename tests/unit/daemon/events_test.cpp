// SPDX-License-Identifier: GPL-2.0-only
#include "service/events.hpp"

#include "support.hpp"

namespace qufs::test {
namespace {

struct Feed {
    int announcements = 0;
    service::Events events{[this] { ++announcements; }};
    Json reply = Json::object({{"stream", 0}, {"after", 0}});

    void save(const std::string& path, uint32_t author) {
        events.add({.kind = "saved", .path = path, .from = "", .author = author});
    }

    Strings fetch(std::optional<uint32_t> user = std::nullopt) {
        reply = events.fetch(reply["stream"].integer(), reply["after"].integer(), user);
        Strings seen;
        for (const Json& event : reply["events"].items()) {
            seen.push_back(event[event.has("path") ? "path" : "message"].string());
        }
        return seen;
    }
};

TEST_CASE_METHOD(Feed, "each event is handed out once, and a user gets only their own changes") {
    CHECK_FALSE(events.is_watched());
    save("/mine", 7);
    save("/theirs", 8);
    events.add(Severity::error, "/theirs is damaged");
    CHECK(fetch(7) == Strings{"/mine"});
    CHECK(events.is_watched());
    CHECK(fetch().empty());

    reply.set("stream", 1);  // an earlier daemon's
    CHECK(fetch() == Strings{"/mine", "/theirs", "/theirs is damaged"});
    const int before = announcements;
    save("/next", 7);
    CHECK(announcements == before + 1);
    CHECK(fetch() == Strings{"/next"});
}

TEST_CASE_METHOD(Feed, "a listener that falls behind is told how many events it has missed") {
    constexpr int64_t kCount = 3000;
    std::ignore = fetch();
    for (int64_t number = 0; number < kCount; ++number) {
        save(std::string(1000, 'x') + std::to_string(number), 0);
    }
    Strings seen = fetch();
    const int64_t missed = reply["missed"].integer();
    REQUIRE(missed > 0);
    CHECK(seen.front().substr(1000) == std::to_string(missed));
    int64_t count = std::ssize(seen);
    while (reply["more"].boolean()) {
        count += std::ssize(fetch());
    }
    CHECK(missed + count == kCount);
}

}  // namespace
}  // namespace qufs::test
