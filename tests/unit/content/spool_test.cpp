// SPDX-License-Identifier: GPL-2.0-only
// Reading the spool, whatever has happened to its files.
#include <fmt/format.h>
#include <sys/syscall.h>

#include <catch2/catch.hpp>

#include "history/spool/index.hpp"
#include "history/spool/spool.hpp"
#include "io/file.hpp"
#include "simulation/simulated_machine.hpp"
#include "support.hpp"

namespace qufs::test {
namespace {

using history::KeptId;
using history::Record;
using history::Spool;
using history::SpoolCursor;
using history::Step;

ino_t unreadable_inode = 0;

Record record_of(qufs_record_type type, const std::string& path = "", uint16_t flags = 0) {
    Record record;
    record.type = type;
    record.flags = flags;
    record.file.inode = 7;
    record.path = path;
    record.offset = type == QUFS_RECORD_MOUNT ? QUFS_SPOOL_VERSION : 0;
    return record;
}

// A spool that is written record by record. It starts with a MOUNT.
struct Logs {
    Logs() { add(record_of(QUFS_RECORD_MOUNT)); }

    // These return the record's position.
    uint64_t add(const Record& record, std::string_view data = {}) {
        const uint64_t position = writer.end();
        writer.queue(record, data);
        writer.write();
        return position;
    }
    uint64_t create(const std::string& path, uint16_t flags = 0) {
        return add(record_of(QUFS_RECORD_CREATE, path, flags));
    }
    uint64_t save(std::string_view data) {
        Record record = record_of(QUFS_RECORD_SAVED);
        record.length = data.size();
        return add(record, data);
    }
    uint64_t next_file() {
        writer.restart(writer.end());
        return writer.end();
    }

    [[nodiscard]] std::filesystem::path path(uint64_t number,
                                             const char* prefix = QUFS_SPOOL_LOG_PREFIX) const {
        return directory.path / "spool" / history::spool_file_name(prefix, number);
    }
    void keep(uint64_t id) const {
        std::ignore = open_at(AT_FDCWD, path(id, QUFS_SPOOL_KEPT_PREFIX), O_CREAT, 0600);
    }
    [[nodiscard]] bool keeps(uint64_t id) const {
        return std::filesystem::exists(path(id, QUFS_SPOOL_KEPT_PREFIX));
    }

    [[nodiscard]] Spool offline(SpoolCursor consumed = {}) const {
        return {directory.spool.get(), consumed, {}};
    }
    [[nodiscard]] Spool online() {
        return {directory.spool.get(), {}, [this](qufs_flush& request) {
                    consumed = request.consumed;
                    request.end = writer.end();
                }};
    }

    StateDirectory directory;
    SpoolWriter writer{directory.spool.get()};
    uint64_t consumed = 0;
};

// A word for each step: "gap", "crash", or each record's path or else its type's number.
std::string story(Spool& spool, SpoolCursor cursor = {}) {
    spool.refresh();
    std::string words;
    while (const auto step = spool.read(cursor)) {
        words += words.empty() ? "" : " ";
        if (step->kind != Step::Kind::records) {
            words += step->kind == Step::Kind::gap ? "gap" : "crash";
        } else if (step->records[0].type == QUFS_RECORD_MOUNT) {
            words += "mount";
        } else {
            for (const Record& record : step->records) {
                words += record.path.empty() ? std::to_string(record.type) : record.path;
            }
        }
        cursor = step->next;
    }
    return words;
}

std::string story(const Logs& logs, SpoolCursor cursor = {}) {
    Spool spool = logs.offline(cursor);
    return story(spool, cursor);
}

std::map<std::string, std::string> picture_of(const std::filesystem::path& directory) {
    std::map<std::string, std::string> files;
    for (const auto& entry : std::filesystem::recursive_directory_iterator(directory)) {
        files[entry.path()] = try_read(entry.path()).value_or("");
    }
    return files;
}

}  // namespace

TEST_CASE("a record's checksum is CRC32C, and its header has 208 bytes") {
    CHECK(history::record_checksum("....123456789") == 0xe3069283);
    CHECK(sizeof(qufs_record) == 208);
}

TEST_CASE("a record comes back with all of its fields") {
    Record record = record_of(QUFS_RECORD_REMOVE, "/a/new\nline\xff", QUFS_RECORD_JOINED);
    record.position = 4096;
    record.time_ns = -5;
    record.author = 1000;
    record.file = {12, 34, history::FileId::pack_handle(0x181, "handle")};
    record.attributes = {0100640, 1,      2,       3,        4,
                         5,       {6, 7}, {-8, 9}, {10, 11}, {{"user.a", {"\0b", 2}}}};
    record.ctime_after = {12, 13};
    record.kept = KeptId{99};
    record.other = "../target";
    const std::string bytes = encode_record(record);
    const Record parsed = history::parse_record(bytes, 4096).value();
    CHECK(encode_record(parsed) == bytes);
    CHECK(parsed.path == record.path);
    CHECK(parsed.attributes.xattrs == record.attributes.xattrs);
    CHECK(parsed.end == 4096 + bytes.size());
    CHECK_FALSE(history::parse_record(bytes, 0));
}

TEST_CASE("no record with a flipped bit or a missing end is accepted") {
    Record record = record_of(QUFS_RECORD_SAVED);
    record.length = 21;
    const std::string bytes = encode_record(record, noise(1, 21));
    REQUIRE(history::parse_record(bytes, 0));
    size_t accepted = 0;
    for (size_t bit = 0; bit < 8 * bytes.size(); ++bit) {
        std::string damaged = bytes;
        damaged[bit / 8] ^= static_cast<char>(1U << bit % 8);
        accepted += history::parse_record(damaged, 0).has_value();
        accepted += history::parse_record(bytes.substr(0, bit / 8), 0).has_value();
    }
    CHECK(accepted == 0);
}

TEST_CASE("a record that makes no sense is refused despite its checksum") {
    const auto accepted = [](const Record& record, std::string_view data = {}) {
        return history::parse_record(encode_record(record, data), 0).has_value();
    };
    CHECK(accepted(record_of(QUFS_RECORD_CREATE, "/.qufs2/..a")));
    for (const char* path : {"", "/", "a", "/a/", "//a", "/a/../b", "/./a", "/.qufs", "/.qufs/a"}) {
        CAPTURE(path);
        CHECK_FALSE(accepted(record_of(QUFS_RECORD_CREATE, path)));
    }
    CHECK_FALSE(accepted(record_of(QUFS_RECORD_RENAME, "/a")));
    CHECK_FALSE(accepted(record_of(QUFS_RECORD_CLONED)));
    CHECK_FALSE(accepted(record_of(QUFS_RECORD_SAVED), "more than its length"));
    Record endless = record_of(QUFS_RECORD_ZEROS);
    endless.offset = endless.length = uint64_t{1} << 62;
    CHECK_FALSE(accepted(endless));
}

TEST_CASE("steps are read in order, across files and from any cursor") {
    Logs logs;
    logs.create("/a");
    const uint64_t joined = logs.create("/b", QUFS_RECORD_JOINED);
    logs.next_file();
    logs.create("/c");
    logs.add(record_of(QUFS_RECORD_UNMOUNT));
    logs.next_file();
    logs.add(record_of(QUFS_RECORD_MOUNT));
    for (const char* stray : {"log-1", "log-zzzzzzzzzzzzzzzz", "log--000000000000001", "notes"}) {
        replace_file(logs.directory.spool.get(), stray, "not the module's");
    }
    CHECK(story(logs) == "mount /a /b/c 2 mount");
    CHECK(story(logs, {joined, true}) == "/b/c 2 mount");

    Spool none(-1, {}, {});
    CHECK(story(none).empty());
}

TEST_CASE("a log that is torn at any byte gives its whole steps, and then a crash") {
    Logs logs;
    const uint64_t first = logs.create("/a");
    const uint64_t second = logs.create("/b", QUFS_RECORD_JOINED);
    logs.create("/c");
    for (uint64_t size = logs.writer.end(); size-- > 0;) {
        CAPTURE(size);
        std::filesystem::resize_file(logs.path(0), size);
        const std::string whole = size >= second ? "mount /a" : size >= first ? "mount" : "";
        REQUIRE(story(logs) == whole);

        const uint64_t position = logs.offline().next_position();
        REQUIRE(position % QUFS_RECORD_ALIGNMENT == 0);
        REQUIRE(position >= std::max<uint64_t>(size, 1));
        logs.writer.restart(position);
        logs.add(record_of(QUFS_RECORD_MOUNT));
        const bool clean = size == first || size == second;
        REQUIRE(story(logs) ==
                whole + (whole.empty() ? "" : " ") + (clean ? "" : "gap ") + "crash");
        std::filesystem::remove(logs.path(position));
    }
}

TEST_CASE("damage is a gap up to the next file") {
    Logs logs;
    logs.create("/a");
    const uint64_t start = logs.next_file();
    logs.create("/b");
    // A user's data that looks like the very record that could stand there.
    Record forged = record_of(QUFS_RECORD_CREATE, "/forged");
    forged.position = logs.writer.end() + sizeof(qufs_record);
    const uint64_t saved = logs.save(encode_record(forged));
    logs.create("/c");
    logs.next_file();
    logs.create("/d");
    REQUIRE(story(logs) == "mount /a /b 5 /c /d");

    SECTION("a flipped bit") {
        flip_bit(logs.path(start), saved - start + 20);
        CHECK(story(logs) == "mount /a /b gap /d");
    }
    SECTION("a missing file") {
        std::filesystem::remove(logs.path(start));
        CHECK(story(logs) == "mount /a gap /d");
    }
    SECTION("a missing first file") {
        std::filesystem::remove(logs.path(0));
        CHECK(story(logs) == "gap /b 5 /c /d");
    }
    SECTION("another file's contents") {
        std::filesystem::copy_file(logs.path(0), logs.path(start),
                                   std::filesystem::copy_options::overwrite_existing);
        CHECK(story(logs) == "mount /a gap /d");
    }
    SECTION("a file that the lower cannot read") {
        unreadable_inode = stat_at(AT_FDCWD, logs.path(start)).value().st_ino;
        const std::string told = story(logs);
        unreadable_inode = 0;
        CHECK(told == "mount /a gap /d");
    }
}

TEST_CASE("what the module could not record is a gap, also at the end") {
    Logs logs;
    Spool spool = logs.online();
    logs.create("/half", QUFS_RECORD_JOINED);
    logs.writer.skip();
    logs.create("/a");
    logs.writer.skip();
    CHECK(story(spool) == "mount gap /a gap");
    logs.create("/b");
    CHECK(story(spool) == "mount gap /a gap /b");
}

TEST_CASE("a record that is still being written is no gap") {
    Logs logs;
    const uint64_t position = logs.create("/a");
    const std::string bytes = try_read(logs.path(0)).value();
    std::filesystem::resize_file(logs.path(0), position + 100);
    Spool spool = logs.online();
    write_all(open_at(AT_FDCWD, logs.path(0), O_WRONLY).get(), bytes, "the log");
    CHECK(story(spool) == "mount /a");
}

TEST_CASE("a record that rots after it was first read is never believed") {
    Logs logs;
    const uint64_t saved = logs.save("old bytes");
    logs.create("/a");
    Spool spool = logs.offline();
    std::string bytes(5, '\0');
    REQUIRE(spool.read_data(saved, 4, bytes));
    CHECK(bytes == "bytes");
    CHECK_FALSE(spool.read_data(saved, 5, bytes));

    REQUIRE(spool.record_at(0));
    flip_bit(logs.path(0), saved + sizeof(qufs_record) + 6);
    CHECK_FALSE(spool.read_data(saved, 4, bytes));
    CHECK(error_of([&] { std::ignore = spool.read({saved, true}); }) == EIO);
}

TEST_CASE("a spool of a newer format is refused, and nothing is touched") {
    SimulatedMachine machine;
    {
        const auto history = machine.start();
        machine.module.save("/a", "kept");
        machine.sync(*history);
        machine.module.unmount();
        history->sync();
    }
    Record newer = record_of(QUFS_RECORD_MOUNT);
    newer.offset = QUFS_SPOOL_VERSION + 1;
    if (GENERATE(false, true)) {
        newer = record_of(static_cast<qufs_record_type>(QUFS_RECORD_ATTRIBUTES + 1));
    }
    machine.module.writer().restart(machine.module.writer().end());
    machine.module.writer().queue(newer);
    machine.module.writer().sync();
    replace_file(machine.directory.spool.get(), "kept-0000000000000063", "a removed file");

    const auto before = picture_of(machine.directory.path / "spool");
    CHECK_THROWS_WITH(machine.start(), Catch::Contains("spool") && Catch::Contains("format"));
    CHECK(error_of([&] { std::ignore = machine.start(); }) == EPROTO);
    for (const bool repair : {false, true}) {
        CHECK(error_of([&] {
                  std::ignore = history::check(machine.parts(), repair, machine.log);
              }) == EPROTO);
    }
    CHECK(picture_of(machine.directory.path / "spool") == before);
}

TEST_CASE("a release deletes only what lies before it, and never the newest log") {
    Logs logs;
    Spool spool = logs.online();
    Record removal = record_of(QUFS_RECORD_REMOVE, "/a");
    std::vector<uint64_t> starts;
    for (const uint64_t id : {1, 2}) {
        logs.keep(id);
        removal.kept = KeptId{id};
        starts.push_back(logs.next_file());
        logs.add(removal);
    }
    logs.save(noise(1, 100 * kKiB));
    const uint64_t last = logs.create("/b");
    spool.refresh();

    spool.release(starts[1]);
    CHECK_FALSE(std::filesystem::exists(logs.path(starts[0])));
    CHECK_FALSE(logs.keeps(1));
    CHECK(logs.keeps(2));
    CHECK(story(spool, {starts[1], true}) == "/a 5 /b");
    CHECK(logs.consumed == starts[1]);
    CHECK_THROWS_AS(spool.look_ahead({7, 0, ""}, 0, [](auto&) { return true; }), history::Released);

    spool.release(last);
    CHECK_FALSE(logs.keeps(2));
    CHECK(stat_at(AT_FDCWD, logs.path(starts[1])).value().st_blocks * 512 <= 8192);
    CHECK(story(logs, {last, true}) == "/b");
    spool.release(UINT64_MAX);
    CHECK(logs.offline().next_position() == logs.writer.end());
}

TEST_CASE("a kept file that lost its record stays until ingest has passed the crash") {
    Logs logs;
    logs.keep(5);
    const uint64_t crash = logs.next_file();
    logs.offline().release(crash);
    CHECK(logs.keeps(5));

    logs.add(record_of(QUFS_RECORD_MOUNT));
    logs.add(record_of(QUFS_RECORD_UNMOUNT));
    Spool spool = logs.offline({crash, true});
    spool.release(crash);
    CHECK(spool.orphans() == std::vector{KeptId{5}});
    spool.release(logs.writer.end());
    CHECK_FALSE(logs.keeps(5));
}

TEST_CASE("a new kept file may still get its record") {
    Logs logs;
    Spool spool = logs.online();
    logs.keep(5);
    spool.release(spool.refresh().end);
    CHECK(logs.keeps(5));
}

TEST_CASE("the next position is past the catalog's, though the logs are gone") {
    const StateDirectory directory;
    CHECK(Spool(directory.spool.get(), {4096, true}, {}).next_position() == 4096);
}

TEST_CASE("the index finds each record of an inode, however many and far apart") {
    history::RecordIndex index;
    std::vector<uint64_t> wanted;
    for (uint64_t number = 0, position = 0; number < 50'000; ++number) {
        position += number % 20'000 == 19'999 ? uint64_t{5} << 30 : 200;
        index.add(number % 100, position);
        if (number % 100 == 42) {
            wanted.push_back(position);
        }
    }
    CHECK(index.find(42, 0) == wanted);
    wanted.erase(wanted.begin(), wanted.begin() + 300);
    index.drop_before(wanted[0]);
    CHECK(index.find(42, wanted[0]) == wanted);
    CHECK(index.find(42, 0).size() < 500);
}

}  // namespace qufs::test

// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name)
extern "C" ssize_t pread(int descriptor, void* buffer, size_t size, off_t offset) {
    const ino_t unreadable = qufs::test::unreadable_inode;
    if (unreadable != 0 && qufs::stat_of(descriptor).st_ino == unreadable) {
        errno = EIO;
        return -1;
    }
    return ::syscall(SYS_pread64, descriptor, buffer, size, offset);
}
