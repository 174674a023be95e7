// SPDX-License-Identifier: GPL-2.0-only
// What a path's history holds, however it is saved, moved or deleted.
#include <fmt/core.h>

#include <catch2/catch.hpp>
#include <random>

#include "io/path.hpp"
#include "support.hpp"

using namespace qufs;
using namespace qufs::test;
using history::History;

namespace {

enum class Editor { in_place, vim, sed, rsync, git, fixed_draft, exchange, fixed_exchange };
constexpr int kEditors = 8;

// The system calls by which each saves a file that exists.
void save_as(Editor editor, SimulatedModule& module, const std::string& path,
             const std::string& bytes) {
    const auto [directory, name] = split_path(path);
    const std::string unique =
        join_path(directory, fmt::format(".{}", std::hash<std::string>()(bytes)));
    switch (editor) {
        case Editor::in_place:
            module.save(path, bytes);
            break;
        case Editor::vim:
            module.save(join_path(directory, "4913"), "");
            module.remove(join_path(directory, "4913"));
            module.rename(path, path + "~");
            module.save(path, bytes);
            module.chmod(path, 0644);
            module.remove(path + "~");
            break;
        case Editor::sed:
        case Editor::rsync:
            module.save(unique, bytes);
            if (editor == Editor::rsync) {
                module.chmod(unique, 0644);
            }
            module.rename(unique, path);
            break;
        case Editor::git:
            module.remove(path);
            module.save(path, bytes);
            break;
        case Editor::fixed_draft:
            module.save(join_path(directory, "draft"), bytes);
            module.rename(join_path(directory, "draft"), path);
            break;
        case Editor::exchange:
            module.save(unique, bytes);
            module.exchange(unique, path);
            module.remove(unique);
            break;
        case Editor::fixed_exchange:
            module.save(join_path(directory, "draft"), bytes);
            module.exchange(join_path(directory, "draft"), path);
            module.remove(join_path(directory, "draft"));
            break;
    }
}

Strings deleted_names(History& history, const std::string& path) {
    Strings names;
    for (const history::Entry& entry : history.list(path, {history.now(), true}, "", 100)) {
        names.push_back(entry.name);
    }
    return names;
}

history::Hooks excluding(SimulatedMachine& machine, const std::string& suffix) {
    history::Hooks hooks = machine.hooks();
    hooks.excluded = [suffix](const std::string& path) { return path.ends_with(suffix); };
    return hooks;
}

}  // namespace

TEST_CASE("saves by any editor, and moves, form one history per path", "[history]") {
    const uint64_t seed = GENERATE(range(0, 10));
    CAPTURE(seed);
    std::mt19937_64 random(seed);
    SimulatedMachine machine;
    SimulatedModule& module = machine.module;
    Strings directories{"/one", "/two"};
    std::map<std::string, Strings> model;
    for (const std::string& directory : directories) {
        module.mkdir(directory);
        for (const char* name : {"/x", "/y"}) {
            module.save(directory + name, model[directory + name].emplace_back(directory + name));
        }
    }
    const auto history = machine.start();
    for (int round = 0; round < 80; ++round) {
        const std::string path = std::next(model.begin(), random() % model.size())->first;
        std::string& directory = directories[random() % directories.size()];
        const uint64_t kind = random() % 10;
        if (kind == 0) {
            const std::string to = fmt::format("{}/{}moved", directory, round);
            module.rename(path, to);
            model[to] = model.extract(path).mapped();
        } else if (kind == 1) {
            const std::string to = fmt::format("/{}moved", round);
            module.rename(directory, to);
            for (const auto& [old, versions] : std::exchange(model, {})) {
                model[is_within(old, directory) ? to + old.substr(directory.size()) : old] =
                    versions;
            }
            directory = to;
        } else {
            save_as(static_cast<Editor>(random() % kEditors), module, path,
                    model[path].emplace_back(fmt::format("save {}", round)));
        }
        if (random() % 8 == 0) {
            history->work();
        }
    }
    history->work();
    for (const auto& [path, versions] : model) {
        CAPTURE(path);
        CHECK(versions_of(*history, path) == versions);
    }
}

TEST_CASE("a file that is looked up while its removal is taken in can be read", "[history]") {
    SimulatedMachine machine;
    machine.module.save("/file", "old");
    const auto history = machine.start();
    machine.module.chmod("/file", 0600);
    const int64_t time_ns = mark_time(machine);
    machine.sync(*history);

    machine.module.remove("/file");
    std::optional<history::Entry> entry;
    machine.lower->before_read = [&] {
        entry = history->trail("/file", {history->moment_at(time_ns)}).back();
    };
    machine.sync(*history);
    machine.lower->before_read = nullptr;
    CHECK(bytes_of(*history, entry.value()) == "old");
}

TEST_CASE("a version has its time and its author, unless it is older than history", "[history]") {
    SimulatedMachine machine;
    machine.module.save("/file", "old");
    const auto history = machine.start();
    machine.module.author = 1000;
    const int64_t start_ns = mark_time(machine);
    machine.module.save("/file", "new");
    const int64_t end_ns = mark_time(machine);
    machine.module.save("/file", "new");
    machine.module.chmod("/file", 0600);
    history->work();

    const auto log = log_of(*history, "/file");
    REQUIRE(log.size() == 2);
    CHECK_FALSE(log[0].time_ns);
    CHECK_FALSE(log[0].author);
    CHECK(log[0].entry.attributes.mode == (S_IFREG | 0644));
    CHECK(log[1].time_ns > start_ns);
    CHECK(log[1].time_ns < end_ns);
    CHECK(log[1].author == 1000U);
    CHECK(log[1].entry.attributes.mode == (S_IFREG | 0600));
    CHECK(history->log("/absent", 0, 10).count == 0);
    CHECK(history->log("/file/below", 0, 10).count == 0);
    CHECK(history->log("/", 0, 10).count == 0);
}

TEST_CASE("hard links share their versions until one is replaced", "[history]") {
    SimulatedMachine machine;
    machine.module.save("/a", "one");
    machine.module.link("/a", "/untouched");
    const auto history = machine.start();
    machine.module.link("/a", "/b");
    machine.module.save("/b", "two");
    save_as(Editor::sed, machine.module, "/a", "three");
    machine.module.save("/b", "four");
    machine.module.remove("/b");
    history->work();
    CHECK(versions_of(*history, "/a") == Strings{"one", "two", "three"});
    CHECK(versions_of(*history, "/b") == Strings{"one", "two", "four"});
    CHECK(versions_of(*history, "/untouched") == Strings{"one", "two", "four"});
    CHECK(log_of(*history, "/b").back().entry.deleted);
}

TEST_CASE("a file that was made empty has its attributes until its first edit", "[history]") {
    SimulatedMachine machine;
    const auto history = machine.start();
    machine.module.create("/edited");
    machine.module.create("/removed");
    const int64_t time_ns = mark_time(machine);
    const Picture before = picture_of(*machine.lower);
    machine.module.save("/edited", "bytes");
    {
        SimulatedModule::File file = machine.module.open("/removed");
        file.append("bytes");
        machine.module.remove("/removed");
    }
    history->work();
    CHECK(difference(before, picture_at(*history, time_ns)).empty());
}

TEST_CASE("names are bytes, at any length and depth", "[history]") {
    const Strings names{
        "\x01",     "\n",  " ", "%", "'; DROP TABLE link;--", "A", "a", std::string(255, 'z'),
        "\xc3\xa9", "\xff"};
    SimulatedMachine machine;
    auto history = machine.start();
    std::string directory;
    for (int depth = 0; depth < 20; ++depth) {
        machine.module.mkdir(directory += "/" + std::string(255, '\x80'));
    }
    for (const std::string& name : names) {
        machine.module.save(join_path(directory, name), "first " + name);
        machine.module.save(join_path(directory, name), "second " + name);
    }
    machine.module.remove_all(directory);
    machine.sync(*history);
    history.reset();
    machine.module.unmount();
    remove_catalog(machine);

    history = open_offline(machine);
    CHECK(history->names(directory, "", 100) == names);
    CHECK(deleted_names(*history, directory) == names);
    for (const std::string& name : names) {
        CHECK(versions_of(*history, join_path(directory, name)) ==
              Strings{"first " + name, "second " + name});
    }
}

TEST_CASE("a lower without handles or hard links keeps versions too", "[history]") {
    SimulatedMachine machine({.handles = false, .links = GENERATE(true, false)});
    machine.module.save("/a", "one");
    machine.module.save("/gone", "never edited");
    const auto history = machine.start();
    machine.module.write("/a", 3, "+");
    save_as(Editor::vim, machine.module, "/a", "two");
    machine.module.rename("/a", "/b");
    machine.module.remove("/gone");
    history->work();
    CHECK(versions_of(*history, "/b") == Strings{"one", "one+", "two"});
    CHECK(versions_of(*history, "/gone") == Strings{"never edited"});
}

TEST_CASE("an excluded file's bytes are not stored", "[history]") {
    SimulatedMachine machine;
    machine.module.save("/old.swp", noise(1, 100'000));
    const auto history = machine.start({}, excluding(machine, ".swp"));
    machine.module.save("/new.swp", noise(2, 100'000));
    const int64_t time_ns = mark_time(machine);
    for (uint64_t seed = 3; seed < 10; ++seed) {
        machine.module.save("/old.swp", noise(seed, 100'000));
    }
    machine.module.remove("/new.swp");
    machine.sync(*history);

    CHECK(history->status().store_bytes < 100'000);
    CHECK(history->status().lost_versions == 0);
    CHECK(*picture_at(*history, time_ns).at("/old.swp").bytes == kExcluded);
    CHECK(*picture_at(*history, time_ns).at("/new.swp").bytes == kExcluded);
    CHECK((versions_of(*history, "/old.swp") == Strings{noise(9, 100'000)}));
    CHECK(versions_of(*history, "/new.swp").empty());
    CHECK(history->names("/", "", 10) == Strings{"old.swp"});
    CHECK(deleted_names(*history, "/").empty());

    machine.module.around([&] { machine.module.save("/old.swp", "unseen"); });
    machine.module.save("/old.swp", "seen");
    machine.sync(*history);
    CHECK(history->status().lost_versions == 0);
    CHECK_THAT(machine.messages, Catch::Equals(Strings{}));
}

TEST_CASE("a file keeps its versions when it is saved by way of an excluded name", "[history]") {
    SimulatedMachine machine;
    machine.module.save("/file", "one");
    const auto history = machine.start({}, excluding(machine, "~"));
    save_as(Editor::vim, machine.module, "/file", "two");
    machine.module.save("/draft~", "three");
    machine.module.rename("/draft~", "/file");
    save_as(Editor::vim, machine.module, "/file", "four");
    history->work();
    CHECK(versions_of(*history, "/file") == Strings{"one", "two", "three", "four"});
}

TEST_CASE("what was deleted leaves out editors' backups, and what only moved", "[history]") {
    SimulatedMachine machine;
    machine.module.mkdir("/tree");
    for (const char* path : {"/tree/edited", "/tree/moved", "/tree/long ago"}) {
        machine.module.save(path, "old");
    }
    const auto history = machine.start();
    machine.module.remove("/tree/long ago");
    machine.lower->advance(kHour);
    machine.module.rename("/tree/edited", "/tree/edited~");
    machine.module.save("/tree/edited", "new");
    machine.module.remove("/tree/edited~");
    machine.module.rename("/tree/moved", "/moved");
    machine.module.remove("/tree/edited");
    history->work();
    CHECK(deleted_names(*history, "/tree") == Strings{"edited", "long ago"});

    machine.module.remove("/tree");
    history->work();
    CHECK(deleted_names(*history, "/") == Strings{"tree"});
    CHECK(deleted_names(*history, "/tree") == Strings{"edited"});
    for (const char* path : {"/tree/long ago", "/tree/edited~"}) {
        CHECK(*picture_of(*history, {history->now(), true}, path).at(path).bytes == "old");
    }
}

TEST_CASE("equal bytes are one version only if they have one owner", "[history]") {
    SimulatedMachine machine;
    const auto history = machine.start();
    machine.module.save("/file", "guess");
    save_as(Editor::sed, machine.module, "/file", "guess");
    history->work();
    CHECK(versions_of(*history, "/file").size() == 1);
    machine.module.author = 1000;
    save_as(Editor::sed, machine.module, "/file", "guess");
    history->work();
    CHECK(versions_of(*history, "/file").size() == 2);
}

TEST_CASE("history keeps its order when the clock is set back", "[history]") {
    SimulatedMachine machine;
    auto history = machine.start();
    machine.module.save("/file", "one");
    const int64_t early_ns = mark_time(machine);
    machine.lower->advance(2 * kHour);
    machine.module.save("/file", "two");
    machine.lower->advance(-kHour);
    machine.module.save("/file", "three");
    const int64_t late_ns = mark_time(machine);
    machine.module.save("/file", "four");
    machine.sync(*history);
    history.reset();
    history = machine.start();
    CHECK(versions_of(*history, "/file") == Strings{"one", "two", "three", "four"});
    CHECK(*picture_at(*history, early_ns).at("/file").bytes == "one");
    CHECK(*picture_at(*history, late_ns).at("/file").bytes == "three");
    CHECK(*picture_at(*history, late_ns + kDay).at("/file").bytes == "four");
}

TEST_CASE("before the first mount, only a file that has not changed since is known", "[history]") {
    SimulatedMachine machine;
    machine.module.save("/older", "older");
    const int64_t time_ns = mark_time(machine);
    machine.module.save("/newer", "newer");
    const auto history = machine.start();
    if (GENERATE(false, true)) {
        machine.module.remove("/older");
        machine.module.remove("/newer");
    }
    machine.sync(*history);
    const history::When then{history->moment_at(time_ns)};
    CHECK(bytes_of(*history, history->trail("/older", then).back()) == "older");
    CHECK(bytes_of(*history, history->trail("/newer", then).back()) == kLost);
}
