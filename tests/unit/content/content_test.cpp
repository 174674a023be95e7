// SPDX-License-Identifier: GPL-2.0-only
// Contents in the store: their format, what they share, and what large ones borrow.
#include <atomic>
#include <catch2/catch.hpp>
#include <thread>

#include "history/content/cutter.hpp"
#include "rig.hpp"

namespace qufs::test {
namespace {

using history::Content;
using history::FileRef;
using history::kBlockBytes;
using store::Kind;

std::string entry(uint64_t length, const store::Name& name) {
    std::string bytes;
    for (unsigned shift = 0; shift < 64; shift += 8) {
        bytes += static_cast<char>(length >> shift);
    }
    return bytes.append(name.view());
}

// A large file, and its first content.
struct Lender : Rig {
    explicit Lender(SimulatedLower::Options options = {}, size_t size = 2 * kMiB + 100)
        : Rig(options), bytes(noise(1, size)) {
        module.save("/f", bytes);
        file = now("/f").file;
        first = capture("/f", true);
    }

    std::string outcome() { return verdict(read(first, file), bytes); }

    std::string bytes;
    FileRef file;
    Content first;
};

}  // namespace

TEST_CASE("a content and its nodes are laid out as the format says") {
    Rig rig;
    const std::string block = noise(1, kBlockBytes);
    rig.module.save("/f", block + std::string(2 * kBlockBytes, '\0') + "end");
    const std::string node = std::string("\1\0\1", 3) +
                             entry(16384, store::Name::of(Kind::chunk, block)) + entry(32768, {}) +
                             entry(3, store::Name::of(Kind::chunk, "end"));
    const Content content = rig.capture("/f", true);
    CHECK(content.encode() == "\1\1\1" + entry(49155, store::Name::of(Kind::checksums, node)));
    CHECK(Content::decode(content.encode()) == content);
    CHECK(history::children_of(rig.store, content.root).size() == 2);

    rig.module.save("/f", "tiny");
    CHECK(rig.capture("/f", false).encode() ==
          std::string("\1\0\0", 3) + entry(4, store::Name::of(Kind::chunk, "tiny")));
    rig.module.save("/f", "");
    CHECK(rig.capture("/f", false) == Content{});
}

TEST_CASE("a newer or malformed content is refused") {
    const std::string good = Content{4, false, {store::Name::of(Kind::chunk, "tiny")}}.encode();
    const auto with = [&](size_t at, char byte) {
        std::string bytes = good;
        bytes[at] = byte;
        return error_of([&] { std::ignore = Content::decode(bytes); });
    };
    CHECK(with(0, 1) == 0);
    CHECK(with(0, 2) == EPROTO);
    CHECK(with(0, 0) == EINVAL);
    CHECK(with(1, 2) == EINVAL);   // a flag
    CHECK(with(2, 33) == EINVAL);  // the height
    CHECK(with(6, 1) == EINVAL);   // more than an object holds
    CHECK(error_of([&] { std::ignore = Content::decode(good.substr(1)); }) != 0);
    CHECK(error_of([&] { std::ignore = Content::decode(""); }) == EINVAL);
}

TEST_CASE("a content whose objects are missing or do not fit gives no bytes") {
    Rig rig;
    const store::Name chunk = rig.store.put(Kind::chunk, "four").name;
    const auto read = [&](const std::string& node, uint64_t size) {
        return rig.read(Content{size, false, {rig.store.put(Kind::manifest, node).name, 1}});
    };
    const std::string head("\1\0\1", 3);
    CHECK(read(head + entry(4, chunk) + entry(4, chunk), 8) == "fourfour");
    for (const std::string& node :
         {head, head + entry(4, chunk), head + entry(8, chunk), head + entry(8, chunk) + "x",
          head + entry(0, chunk) + entry(8, {}), head + entry(UINT64_MAX, {}) + entry(9, {}),
          head + entry(8, store::Name::of(Kind::chunk, "not here")),
          std::string("\1\0\2", 3) + entry(8, {})}) {
        CHECK_THAT(read(node, 8), Catch::StartsWith("lost: "));
    }
    CHECK(error_of([&] { read("\2" + head.substr(1) + entry(8, {}), 8); }) == EPROTO);
}

TEST_CASE("an insertion stores only the chunks around it") {
    Rig rig;
    std::string bytes = noise(1, 4 * kMiB);
    rig.module.save("/f", bytes);
    const Content first = rig.capture("/f", false);
    const uint64_t before = rig.store.space().content_bytes;
    rig.module.save("/f", bytes.insert(kMiB, "one more line\n"));
    const Content second = rig.capture("/f", false, first);
    CHECK(rig.store.space().content_bytes - before < 100 * kKiB);
    CHECK(verdict(rig.read(second), bytes) == "same");
    CHECK(verdict(rig.read(first), bytes.erase(kMiB, 14)) == "same");
}

TEST_CASE("a content that reuses the last is the one that a whole reading gives") {
    const bool borrow = GENERATE(false, true);
    CAPTURE(borrow);
    Rig rig;
    std::mt19937_64 random(borrow ? 1 : 2);
    rig.module.save("/f", noise(1, 3 * kMiB));
    const FileRef file = rig.now("/f").file;
    std::vector<std::pair<Content, size_t>> versions;
    std::optional<Content> previous;
    uint64_t read_with_reuse = 0;
    uint64_t total = 0;
    for (int edit = 0; edit < 30; ++edit) {
        CAPTURE(edit);
        const uint64_t before = rig.lower.bytes_read();
        previous = rig.capture("/f", borrow, previous);
        read_with_reuse += rig.lower.bytes_read() - before;
        total += previous->size;
        history::Keeper fresh(rig.store, rig.spool, rig.lower);
        REQUIRE(fresh.capture(rig.now("/f"), borrow, {}).content == previous);
        versions.emplace_back(*previous, std::hash<std::string>()(rig.lower.bytes("/f")));

        SimulatedModule::File open = rig.module.open("/f");
        const uint64_t size = previous->size;
        if (edit % 6 == 0) {
            open.append(noise(random(), random() % 40000));
        } else if (edit % 6 == 1) {
            open.truncate(size - random() % 90000);
            open.truncate(size + random() % 90000);
        } else if (edit % 6 == 2) {
            open.punch(random() % size, random() % 200000);
        } else {
            open.write(random() % size, noise(random(), 1 + random() % 9000));
        }
    }
    CHECK(read_with_reuse < total / 4);
    for (const auto& [content, digest] : versions) {
        CHECK(std::hash<std::string>()(rig.read(content, file)) == digest);
    }
}

TEST_CASE("nothing is reused across a change that has no record") {
    const bool borrow = GENERATE(false, true);
    Rig rig;
    rig.module.save("/f", noise(1, kMiB));
    const Content first = rig.capture("/f", borrow);
    const auto change = [&] { rig.module.write("/f", 500'000, "unseen"); };
    const std::string_view how =
        GENERATE(as<std::string_view>{}, "around the module", "around the module, before an edit",
                 "in a gap within an edit");
    INFO(how);
    if (how == "around the module") {
        rig.module.around(change);
    }
    if (how == "around the module, before an edit") {
        rig.module.around(change);
        rig.module.write("/f", 0, "seen");
    }
    if (how == "in a gap within an edit") {
        SimulatedModule::File file = rig.module.open("/f");
        rig.module.overflowing = true;
        change();
        rig.module.overflowing = false;
    }
    const Content second = rig.capture("/f", borrow, first);
    CHECK(verdict(rig.read(second, rig.now("/f").file), rig.lower.bytes("/f")) == "same");
}

TEST_CASE("a large file stores a checksum list, and an edit only the blocks that it overwrites") {
    Lender rig({}, 32 * kMiB);
    const uint64_t list = rig.store.space().stored_bytes;
    CHECK(list < rig.bytes.size() / 256);

    const uint64_t read_before = rig.lower.bytes_read();
    rig.module.write("/f", 700 * kBlockBytes - 2048, noise(2, 4096));
    const Content second = rig.capture("/f", true, rig.first);
    CHECK(rig.store.space().stored_bytes - list < 2 * kBlockBytes + 16 * kKiB);
    CHECK(rig.lower.bytes_read() - read_before < kMiB);

    rig.spool.release(rig.cursor.position);
    CHECK(rig.outcome() == "same");
    CHECK(verdict(rig.read(second, rig.file), rig.lower.bytes("/f")) == "same");
}

TEST_CASE("a borrowed block is found wherever it is") {
    Lender rig({.handles = GENERATE(true, false), .reflinks = GENERATE(false, true)});
    const std::string_view how =
        GENERATE(as<std::string_view>{}, "in the spool, before ingest", "under another name",
                 "in a file that was appended to", "in a removed file, and then in the store",
                 "in the store, once the file is too small to borrow", "in a copy of the file");
    INFO(how);
    if (how == "in the spool, before ingest") {
        rig.module.write("/f", 100, "new");
        rig.module.save("/f", "newer");
    }
    if (how == "under another name") {
        rig.module.rename("/f", "/g");
    }
    if (how == "in a file that was appended to") {
        rig.module.open("/f").append("more");
    }
    if (how == "in a removed file, and then in the store") {
        rig.module.remove("/f");
        CHECK(rig.outcome() == "same");
        CHECK(rig.keeper.rescue(rig.first, rig.file, 0, UINT64_MAX) == 0);
        rig.ingest();
        rig.spool.release(rig.cursor.position);
    }
    if (how == "in the store, once the file is too small to borrow") {
        rig.module.open("/f").truncate(100 * kKiB);
        rig.capture("/f", false, rig.first);
        rig.module.around([&] { rig.module.remove("/f"); });
    }
    if (how == "in a copy of the file") {
        rig.module.around([&] {
            rig.module.save("/copy", rig.bytes);
            rig.module.rename("/copy", "/f");
        });
    }
    CHECK(rig.outcome() == "same");
}

TEST_CASE("a borrowed block that was changed unseen fails, and its neighbours do not") {
    Lender rig;
    const auto change = [&] { rig.module.write("/f", 5 * kBlockBytes + 1, "unseen"); };
    const std::string_view how = GENERATE(as<std::string_view>{}, "around the module",
                                          "and then overwritten through it", "with the spool full");
    INFO(how);
    if (how == "around the module") {
        rig.module.around(change);
    }
    if (how == "and then overwritten through it") {
        rig.module.around(change);
        rig.module.write("/f", 5 * kBlockBytes, "seen");
        rig.ingest(&rig.first, rig.file);
    }
    if (how == "with the spool full") {
        rig.module.spool_full = true;
        change();
    }
    CHECK(rig.outcome() ==
          "lost: its bytes at offset 81920 were only in the live file, which no longer has them");
    std::string rest(kMiB, '\0');
    rig.keeper.read(rig.first, rig.file, 6 * kBlockBytes, std::as_writable_bytes(std::span(rest)));
    CHECK(verdict(rest, rig.bytes.substr(6 * kBlockBytes, kMiB)) == "same");
    CHECK(rig.keeper.rescue(rig.first, rig.file, 0, UINT64_MAX) == kBlockBytes);
}

TEST_CASE("an old version stays whole for a reader while its file is edited and ingested") {
    Lender rig({}, kMiB);
    std::atomic<unsigned> reads = 0;
    std::set<std::string> outcomes;
    std::jthread reader([&](const std::stop_token& stop) {
        for (; !stop.stop_requested(); ++reads) {
            outcomes.insert(rig.outcome());
        }
    });
    std::mt19937_64 random(1);
    Content newest = rig.first;
    for (int edit = 0; edit < 60 || reads < 5; ++edit) {
        rig.module.write("/f", random() % (kMiB - 100), noise(random(), 100));
        newest = rig.capture("/f", true, newest);
        rig.spool.release(rig.cursor.position);
    }
    reader.request_stop();
    reader.join();
    CHECK(outcomes == std::set<std::string>{"same"});
}

}  // namespace qufs::test
