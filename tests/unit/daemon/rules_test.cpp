// SPDX-License-Identifier: GPL-2.0-only
#include <sys/stat.h>

#include <memory>

#include "rules/moves.hpp"
#include "state/dictionary.hpp"
#include "support.hpp"

namespace qufs::test {
namespace {

using namespace rules;

Rule rule_at(const std::string& directory, const std::string& glob = "*.env") {
    return {.directories = {directory}, .glob = glob, .binding = {"redact", {}}, .views = {}};
}

// A book on a real directory, and the table that it last loaded.
struct Shelf {
    Shelf() { reopen(); }

    void reopen() {
        moves.reset();
        book.reset();
        directory.reset();
        directory = std::make_unique<state::Directory>(lower.fd());
        book = std::make_unique<Book>(*directory, log.logger, [this](const Table& loaded) {
            if (module_refuses) {
                throw Error(ENOMEM, "refused");
            }
            table = loaded;
        });
        book->start({"redacted"}, [](RuleSet&) {});
        moves = std::make_unique<Moves>(*book);
    }

    void add(const Rule& rule) const {
        book->change([&](RuleSet& set) { set.add(rule); });
    }

    [[nodiscard]] Strings places(uint32_t id) const {
        return book->current()->find(id)->directories;
    }

    Scratch lower;
    RecordedLog log;
    Table table;
    bool module_refuses = false;
    std::unique_ptr<state::Directory> directory;
    std::unique_ptr<Book> book;
    std::unique_ptr<Moves> moves;
};

bool trusted(const Rule& /*rule*/, qufs_edit_kind /*kind*/) {
    return true;
}

bool untrusted(const Rule& rule, qufs_edit_kind /*kind*/) {
    return rule.binding.policy != "redact";
}

}  // namespace

TEST_CASE("the deepest rule wins, and then the latest") {
    RuleSet set;
    set.add(rule_at("/a/b"));
    set.add(rule_at("/", "*"));
    set.add(rule_at("/"));
    CHECK(match(set.over("/a/b/c"), "x.ENV")->id == 1);
    CHECK(match(set.over("/a/bb"), "x.env")->id == 3);
    CHECK(match(set.over("/a/b"), "x.txt")->id == 2);

    const Table table = set.table();
    REQUIRE(table.directories.size() == 3);
    CHECK(table.rules[0].id == 3);
    CHECK(table.rules[2].directory == 2);
    CHECK(table.directories[2].parent == 1);
    CHECK(std::string(table.directories[2].name) == "b");
}

TEST_CASE("adding the same rule again replaces it, and ids are not reused") {
    RuleSet set;
    set.add(rule_at("/"));
    CHECK(set.add(rule_at("/")).id == 2);
    CHECK(set.rules.size() == 1);
}

TEST_CASE("a glob that would silently match nothing is refused") {
    for (const char* good : {"*.env", ".env*", "[]]", "[!a-z]?", "\\{a,b}", "{a}", "\xff*"}) {
        CHECK_NOTHROW(check_glob(good));
    }
    CHECK_THROWS_WITH(check_glob("**/*.env"), Contains("\"**/*.env\" has a slash"));
    CHECK_THROWS_WITH(check_glob("*.{env,ini}"), Contains("braces") && Contains("valid: "));
    CHECK_THROWS_WITH(check_glob("[a-"), Contains("[ with no ]"));
    CHECK_THROWS_WITH(check_glob("[]"), Contains("[ with no ]"));
    CHECK_THROWS_WITH(check_glob("a\\"), Contains("backslash"));
    CHECK_THROWS_WITH(check_glob("[[:digit:]]"), Contains("ASCII"));
    CHECK_THROWS_WITH(check_glob("[éè]"), Contains("ASCII"));
    CHECK_THROWS_WITH(check_glob(""), Contains("1 to 255"));
    CHECK_THROWS_WITH(check_glob(std::string(256, 'a')), Contains("1 to 255"));
}

TEST_CASE("rules come back byte for byte after a restart") {
    Shelf shelf;
    Rule rule = rule_at("/caf\xe9/new\nline", "\xff*");
    rule.binding.settings = {{"pattern", "\"\\\x80"}, {"pattern", ""}};
    rule.views = {"small"};
    shelf.add(rule);
    shelf.reopen();
    const Rule kept = shelf.book->current()->rules.at(0);
    CHECK(kept.directories == rule.directories);
    CHECK(kept.glob == rule.glob);
    CHECK(kept.binding == rule.binding);
    CHECK(shelf.table.rules.size() == 1);
    CHECK(shelf.table.views.size() == 2);
}

TEST_CASE("a change that fails changes nothing") {
    Shelf shelf;
    shelf.add(rule_at("/"));
    const std::string before = shelf.lower.read(".qufs/rules.json");
    SECTION("the module refuses") {
        shelf.module_refuses = true;
        CHECK_THROWS_AS(shelf.add(rule_at("/a")), Error);
    }
    SECTION("the file cannot be written") {
        std::filesystem::create_directory(shelf.lower.path() / ".qufs/rules.json.new");
        CHECK_THROWS_AS(shelf.add(rule_at("/a")), Error);
    }
    SECTION("the directory is too deep") {
        std::string directory = "/a";
        for (int depth = 0; depth < QUFS_RULE_DEPTH_MAX; ++depth) {
            directory += "/a";
        }
        CHECK_THROWS_AS(shelf.add(rule_at(directory)), Error);
    }
    CHECK(shelf.book->current()->rules.size() == 1);
    CHECK(shelf.table.rules.size() == 1);
    CHECK(shelf.lower.read(".qufs/rules.json") == before);
}

TEST_CASE("the number of rules is limited, with room for all to move") {
    Shelf shelf;
    shelf.book->change([](RuleSet& set) {
        for (size_t index = 0; index < kRulesMax; ++index) {
            set.add(rule_at("/a", std::to_string(index)));
        }
    });
    CHECK(ERROR_OF(shelf.add(rule_at("/"))).code() == ENOSPC);
    shelf.moves->begin({"/a", "/b"}, trusted);
    CHECK(shelf.table.rules.size() == QUFS_RULES_MAX);
}

TEST_CASE("no damage to the rules file passes for other rules") {
    Shelf shelf;
    shelf.add(rule_at("/secret"));
    const std::string good = shelf.lower.read(".qufs/rules.json");
    for (size_t at = 0; at + 1 < good.size(); ++at) {
        std::string flipped = good;
        flipped[at] = static_cast<char>(flipped[at] ^ 1);
        for (const std::string& damaged : {flipped, good.substr(0, at)}) {
            shelf.lower.write(".qufs/rules.json", damaged);
            REQUIRE_THROWS_WITH(shelf.reopen(), Contains(".qufs/rules.json"));
        }
    }
}

TEST_CASE("a rules file can be mended in an editor, but not come from the future") {
    Shelf shelf;
    const std::string content =
        R"("content": {"next_id": 8, "rules": [{"id": 7, "directories": ["/a"], "glob": "*",)"
        R"("policy": "redact", "settings": [], "renames": false, "views": []}]}})";
    shelf.lower.write(".qufs/rules.json",
                      "\xef\xbb\xbf{\"format\": \"qufs-rules\",\r\n\"version\": 1, " + content);
    shelf.reopen();
    CHECK(shelf.places(7) == Strings{"/a"});
    shelf.lower.write(".qufs/rules.json", R"({"format": "qufs-rules", "version": 2, )" + content);
    CHECK_THROWS_WITH(shelf.reopen(), Contains("version 2") && Contains("upgrade"));
}

TEST_CASE("a setting that was mended without its quotes is named") {
    const Scratch lower;
    state::Directory directory(lower.fd());
    directory.store("config", Json::object({{"hook-deadline", 2500}}));
    const auto ignore = [](const state::Entries& /*entries*/) {};
    CHECK_THROWS_WITH(state::Dictionary(directory, "config", ignore, ignore),
                      Contains(R"(for "hook-deadline", expected a string)"));
}

TEST_CASE("the state directory must be private, real and unclaimed") {
    const Scratch lower;
    const auto open = [&] { state::Directory(lower.fd(), std::chrono::milliseconds(0)); };
    SECTION("open to others") {
        std::filesystem::create_directory(lower.path() / ".qufs");
        ::fchmodat(lower.fd(), ".qufs", 0755, 0);
        CHECK_THROWS_WITH(open(), Contains("mode 0755"));
    }
    SECTION("a symbolic link") {
        ::mkdirat(lower.fd(), "elsewhere", 0700);
        std::filesystem::create_symlink("elsewhere", lower.path() / ".qufs");
        CHECK_THROWS_WITH(open(), Contains("symbolic link"));
    }
    SECTION("claimed") {
        const state::Directory first(lower.fd());
        CHECK(error_of(open).code() == EBUSY);
    }
}

TEST_CASE("view words of policy files are remembered, within a limit") {
    Shelf shelf;
    shelf.book->learn_views({"small", "a.b", "raw", ""});
    shelf.reopen();
    CHECK(shelf.book->knows_view("small"));
    CHECK(shelf.table.views.size() == 2);

    Strings many;
    for (int index = 0; index < 100; ++index) {
        many.push_back("w" + std::to_string(index));
    }
    shelf.book->learn_views(many);
    CHECK(shelf.table.views.size() == Book::kLearnedViewsMax + 1);
    CHECK_THAT(shelf.log.text, Contains("no room for the view word \"w31\""));
    Rule rule = rule_at("/");
    rule.views = {"still-room"};
    shelf.add(rule);
    CHECK(shelf.book->knows_view("still-room"));
}

TEST_CASE("a rule holds at both names while its directory moves") {
    Shelf shelf;
    shelf.add(rule_at("/a/b"));
    shelf.add(rule_at("/ab"));
    const Move move{"/a", "/x/y"};
    shelf.moves->begin(move, trusted);
    CHECK(shelf.places(1) == Strings{"/a/b", "/x/y/b"});
    CHECK(shelf.table.rules.size() == 3);

    SECTION("it happens") {
        shelf.moves->end(move, true);
        shelf.reopen();
        CHECK(shelf.places(1) == Strings{"/x/y/b"});
    }
    SECTION("it fails") {
        shelf.moves->end(move, false);
        CHECK(shelf.places(1) == Strings{"/a/b"});
    }
    SECTION("it is undone before its end is reported") {
        shelf.moves->begin({"/x/y", "/a"}, trusted);
        shelf.moves->end(move, true);
        shelf.moves->end({"/x/y", "/a"}, true);
        CHECK(shelf.places(1) == Strings{"/a/b"});
    }
    SECTION("a rival fails") {
        shelf.moves->begin(move, trusted);
        shelf.moves->end(move, false);
        shelf.moves->end(move, true);
        CHECK(shelf.places(1) == Strings{"/x/y/b"});
    }
    SECTION("the daemon dies") {
        shelf.reopen();
        RuleSet set = *shelf.book->current();
        CHECK(set.rules[0].directories.size() == 2);
        settle_moves(set, [](const std::string& path) { return path == "/x/y/b"; });
        CHECK(set.rules[0].directories == Strings{"/x/y/b"});
        CHECK(set.rules[1].directories == Strings{"/ab"});
    }
}

TEST_CASE("an untrusted caller cannot move files away from their rule") {
    Shelf shelf;
    shelf.add(rule_at("/a/secret"));
    Rule lenient = rule_at("/a/secret/public");
    lenient.binding.policy = "select";
    shelf.add(lenient);
    const auto refusal = [&](const Move& move) {
        return ERROR_OF(shelf.moves->begin(move, untrusted)).code();
    };
    CHECK(refusal({"/a/secret", "/b"}) == EROFS);
    CHECK(refusal({"/a", "/b"}) == EROFS);
    CHECK(refusal({"/b", "/a", true}) != 0);
    CHECK(refusal({"/a/secret/sub", "/b"}) == EXDEV);
    CHECK(refusal({"/a/secret/sub", "/a/secret/public/sub"}) == EXDEV);
    CHECK(refusal({"/b", "/a/secret/b"}) == EXDEV);
    CHECK(refusal({"/a/secret/one", "/a/secret/two"}) == 0);
    CHECK(refusal({"/b", "/c"}) == 0);
    CHECK(shelf.places(1) == Strings{"/a/secret"});
}

TEST_CASE("an exchange carries the rules of one side") {
    Shelf shelf;
    shelf.add(rule_at("/a"));
    shelf.moves->begin({"/b", "/a", true}, trusted);
    shelf.moves->end({"/b", "/a", true}, true);
    CHECK(shelf.places(1) == Strings{"/b"});
    shelf.add(rule_at("/c"));
    CHECK(ERROR_OF(shelf.moves->begin({"/b", "/c", true}, trusted)).code() == EINVAL);
}

}  // namespace qufs::test
