// SPDX-License-Identifier: GPL-2.0-only
// What opening reads, what it refuses, and the real disk underneath.
#include <sys/stat.h>

#include <catch2/catch.hpp>
#include <filesystem>

#include "io/disk_ring.hpp"
#include "io/error.hpp"
#include "io/file.hpp"
#include "store/superblock.hpp"
#include "support.hpp"

namespace qufs::test {
namespace {

class Directory {
  public:
    Directory() : path_(std::filesystem::temp_directory_path() / "qufs-store-XXXXXX") {
        if (::mkdtemp(path_.data()) == nullptr) {
            throw_errno("cannot make a directory");
        }
        descriptor_ = open_at(AT_FDCWD, path_, O_PATH);
    }
    ~Directory() {
        std::error_code ignored;
        std::filesystem::remove_all(path_, ignored);
    }

    [[nodiscard]] int get() const { return descriptor_.get(); }
    [[nodiscard]] std::shared_ptr<Disk> open(Access access = Access::read_write) const {
        return open_disk(get(), "store", access);
    }

  private:
    std::string path_;
    Fd descriptor_;
};

int refusal(const std::shared_ptr<SimulatedDisk>& disk, const store::Options& options = {}) {
    int code = 0;
    const Traffic traffic =
        traffic_of(*disk, [&] { code = error_of([&] { const Store store(disk, options); }); });
    CHECK(traffic.writes + traffic.discards == 0);
    return code;
}

// Changes the label of one superblock, as a later qufs would.
void relabel(SimulatedDisk& disk, size_t copy, const std::function<void(store::Label&)>& change) {
    std::string bytes(4096, 0);
    const DiskRead read{BlockClass::superblock, store::kSuperblockOffsets.at(copy), bytes};
    disk.read({&read, 1});
    auto label = store::record_at<store::Label>(bytes);
    change(label);
    store::seal_labelled(std::span(bytes).first(label.length), label, label.magic);
    const DiskWrite write{BlockClass::superblock, read.offset, bytes};
    disk.write({&write, 1});
}

}  // namespace

TEST_CASE("opening reads no onode of a closed store", "[store]") {
    const auto disk = sparse_file();
    {
        Store store(disk, kSmallRegions);
        fill(store, 1, 5000, 300);
        store.sync();
    }
    std::optional<Store> store;
    Traffic traffic = traffic_of(*disk, [&] { store.emplace(disk); });
    CHECK(traffic.bytes_read[BlockClass::onode] + traffic.bytes_read[BlockClass::small_data] == 0);
    CHECK(traffic.writes == 0);

    SECTION("and after a crash only the open region, and only its new data") {
        fill(*store, 2, 10, 1000);
        store->sync();
        const auto crashed = disk->after_power_cut(1);
        traffic = traffic_of(*crashed, [&] { CHECK(Store(crashed).space().objects == 5010); });
        CHECK(traffic.bytes_read[BlockClass::onode] == 512 * 256);
        CHECK(traffic.bytes_read[BlockClass::small_data] == 10 * 1000);
    }
}

TEST_CASE("a read-only store recovers without writing", "[store]") {
    const auto disk = sparse_file();
    CHECK(refusal(disk, kReadOnly) == 0);
    Store writer(disk);
    const Contents contents = fill(writer, 1, 50, 3000);
    writer.sync();
    const auto crashed = disk->after_power_cut(1);
    const Traffic traffic = traffic_of(*crashed, [&] {
        Store reader(crashed, kReadOnly);
        CHECK(reader.check().objects == 50);
        CHECK(missing(reader, contents).empty());
    });
    CHECK(traffic.writes + traffic.flushes + traffic.discards == 0);
}

TEST_CASE("a disk that holds something else is refused untouched", "[store]") {
    const auto disk = GENERATE(true, false) ? sparse_file() : device(32 * kMiB);
    // A partition table, ext4, btrfs, and an MD array with its superblock at the end.
    disk->scramble({GENERATE(as<uint64_t>(), 510, 1024, 64 * kKiB, 32 * kMiB - 8 * kKiB), 2}, 1);
    CHECK(refusal(disk) == EMEDIUMTYPE);
}

TEST_CASE("a device that once held a store and was formatted since is refused", "[store]") {
    const auto disk = device(32 * kMiB);
    {
        Store store(disk);
        fill(store, 1, 5, 3000);
        store.sync();
    }
    SECTION("by a file system") {
        disk->zero({0, 1024});
        disk->scramble({1024, 1024}, 1);
        CHECK(refusal(disk) == EMEDIUMTYPE);
        disk->zero({4 * kKiB, kMiB - 4 * kKiB});
        CHECK(refusal(disk) == EMEDIUMTYPE);
    }
    SECTION("by a partition table, which spares the label") {
        const DiskWrite signature{BlockClass::superblock, 510, std::string_view("\x55\xaa")};
        disk->write({&signature, 1});
        CHECK(refusal(disk) == EMEDIUMTYPE);
    }
    SECTION("and the message says how to go on if it was damage") {
        disk->scramble({0, 4 * kKiB}, 1);
        CHECK_THROWS_WITH(Store(disk), Catch::Contains("zero its first 128 KiB"));
        disk->zero({0, 128 * kKiB});
        CHECK(Store(disk).check().objects == 5);
    }
}

TEST_CASE("a file is not blank for its ends alone, nor a small device large enough", "[store]") {
    const auto disk = sparse_file();
    disk->scramble({3 * kMiB, 1}, 1);
    disk->zero({8 * kMiB, 1});
    CHECK(refusal(disk) == EMEDIUMTYPE);
    CHECK(refusal(device(8 * kMiB)) == ENOSPC);
}

TEST_CASE("a newer format is refused untouched", "[store]") {
    const auto disk = sparse_file();
    {
        Store store(disk);
        fill(store, 1, 5, 3000);
        store.sync();
    }
    const size_t copy = GENERATE(0, 1);
    SECTION("by version") {
        relabel(*disk, copy, [](store::Label& label) { label.version = 2; });
        CHECK(refusal(disk) == EPROTONOSUPPORT);
        CHECK_THROWS_WITH(Store(disk, kReadOnly), Catch::Contains("format version 2"));
    }
    SECTION("by an incompatible feature") {
        relabel(*disk, copy, [](store::Label& label) { label.incompatible_features = 1; });
        CHECK(refusal(disk, kReadOnly) == EPROTONOSUPPORT);
    }
    SECTION("for writing alone") {
        relabel(*disk, copy, [](store::Label& label) { label.read_only_features = 1; });
        CHECK(refusal(disk) == EPROTONOSUPPORT);
        CHECK(refusal(disk, kReadOnly) == 0);
    }
    SECTION("but not for a compatible feature") {
        relabel(*disk, copy, [](store::Label& label) { label.compatible_features = 1; });
        CHECK(refusal(disk) == 0);
    }
}

TEST_CASE("a store in a real file lasts, excludes others and shrinks", "[store]") {
    const Directory directory;
    const auto allocated = [&] {
        return stat_of(open_at(directory.get(), "store", O_PATH).get()).st_blocks * 512;
    };
    CHECK(error_of([&] { (void)directory.open(Access::read_only); }) == ENOENT);
    Contents contents;
    {
        Store store(directory.open());
        contents = fill(store, 1, 500, 5000);
        contents.merge(fill(store, 2, 10, 500 * kKiB + 1));
        store.sync();
        CHECK(error_of([&] { (void)directory.open(); }) == EBUSY);
        CHECK(error_of([&] { (void)directory.open(Access::read_only); }) == EBUSY);
    }
    CHECK(missing(Store(directory.open(Access::read_only), kReadOnly), contents).empty());
    CHECK(allocated() > 7 * kMiB);

    Store store(directory.open());
    CHECK(store.check().objects == contents.size());
    for (const auto& [name, bytes] : contents) {
        store.remove(name);
    }
    store.clean(0);
    CHECK(allocated() < 64 * kKiB);
}

TEST_CASE("only a file or a block device is a disk", "[store]") {
    const Directory directory;
    REQUIRE(::mkfifoat(directory.get(), "store", 0600) == 0);
    CHECK_THROWS_WITH(directory.open(), Catch::Contains("neither a regular file nor a block"));
    CHECK(error_of([&] { (void)open_disk(directory.get(), ".", Access::read_write); }) == EINVAL);
}

TEST_CASE("batches give the same results with and without io_uring", "[store]") {
    const Directory directory;
    const Fd file = open_at(directory.get(), "file", O_RDWR | O_CREAT, 0600);
    DiskRing ring(GENERATE(true, false));
    constexpr size_t kPieces = 150;
    std::string written = noise(1, kPieces * 1000);
    std::string read(written.size() + 1000, 0);
    std::vector<Transfer> writes;
    std::vector<Transfer> reads;
    for (size_t at = 0; at < written.size(); at += 1000) {
        writes.push_back({file.get(), true, at, std::span(written).subspan(at, 1000)});
        reads.push_back({file.get(), false, at, std::span(read).subspan(at, 1000)});
    }
    const std::span spare = std::span(read).last(1000);
    reads.push_back({file.get(), false, written.size() - 400, spare});
    writes.push_back({directory.get(), true, 0, spare});
    ring.run(writes);
    ring.run(reads);
    CHECK(read.starts_with(written));
    CHECK(std::ranges::count(writes, 0, &Transfer::error) == kPieces);
    CHECK(writes.back().error == EBADF);
    CHECK(reads.back().rest.size() == 600);
}

}  // namespace qufs::test
