// SPDX-License-Identifier: GPL-2.0-only
// The daemon's sealing and scrubbing of one file, without the module, beside par2 and SnapRAID.
#include <fmt/format.h>

#include <algorithm>
#include <fstream>
#include <random>

#include "benchmarks.hpp"
#include "calls.hpp"
#include "gauges.hpp"
#include "integrity/seal.hpp"
#include "support/files.hpp"
#include "support/process.hpp"
#include "work_directory.hpp"

namespace qufs::bench {
namespace {

namespace fs = std::filesystem;
using iron::kSegmentBytes;
using test::Path;

const unsigned rounds = test::setting("QUFS_BENCH_ROUNDS", 3);
constexpr size_t disks = iron::kGroupBlocksMax;
constexpr size_t disk_bytes = 2 * kSegmentBytes;
constexpr size_t file_bytes = disks * disk_bytes;

double milliseconds_of(const Call& call) {
    return nanoseconds_of(CLOCK_MONOTONIC, call) / 1e6;
}

std::shared_ptr<Disk> disk_of(const Path& path, int flags) {
    return adopt_disk(open_file(path, flags), path);
}

// The same bytes as one file, and as SnapRAID's 31 "disks" with two of parity.
void make_data(const Path& work) {
    std::ofstream whole(work / "file");
    std::string config = fmt::format("parity {0}/p1\n2-parity {0}/p2\n", work.native());
    std::mt19937_64 random(1);
    std::vector<uint64_t> words(disk_bytes / sizeof(uint64_t));
    for (size_t index = 0; index < disks; ++index) {
        std::ranges::generate(words, std::ref(random));
        const std::string_view bytes(reinterpret_cast<const char*>(words.data()), disk_bytes);
        const Path disk = work / fmt::format("d{}", index);
        fs::create_directory(disk);
        test::write_file(disk / "file", bytes);
        whole << bytes;
        config += fmt::format("data d{} {}\n", index, disk.native());
        config += index < 3 ? fmt::format("content {}/c{}\n", work.native(), index) : "";
    }
    whole.close();
    test::write_file(work / "snapraid.conf", config);
    ::sync();
}

class Sealing {
  public:
    explicit Sealing(Path seal) : path_(std::move(seal)) {}

    // Returns the bytes that the seal occupies.
    double write(const Path& file, integrity::Reading reading) {
        fs::remove(path_);
        const auto data = disk_of(file, O_RDONLY);
        const auto seal = disk_of(path_, O_RDWR | O_CREAT);
        integrity::Seal(*data, *seal, header_of(file), work_, {})
            .write(std::nullopt, reading, [](uint64_t) {});
        seal->flush();
        return occupied(path_);
    }

    void scrub(const Path& file) {
        const auto data = disk_of(file, O_RDONLY | O_DIRECT);
        const auto stored = disk_of(path_, O_RDONLY);
        stored->uncache({0, stored->end()});
        const integrity::Header header = header_of(file);
        integrity::Seal seal(*data, *stored, header, work_, {});
        for (uint64_t segment = 0; segment < header.segments(); ++segment) {
            seal.select(segment);
            const integrity::Findings findings = seal.check(work_.all());
            if (!findings.bad.empty() || findings.has_bad_seal()) {
                throw Error(EIO, "the scrub found damage");
            }
        }
    }

    static double occupied(const Path& file) {
        struct stat status {};
        checked(::stat(file.c_str(), &status), "stat " + file.native());
        return static_cast<double>(status.st_blocks) * S_BLKSIZE;
    }

  private:
    static integrity::Header header_of(const Path& file) {
        return {.size = fs::file_size(file), .parity = 2};
    }

    Path path_;
    iron::Segment work_;
};

void read_directly(const Path& file) {
    const auto data = disk_of(file, O_RDONLY | O_DIRECT);
    iron::Segment buffer;
    for (uint64_t at = 0; at < file_bytes; at += kSegmentBytes) {
        buffer.reset({kSegmentBytes, 1, 1}, {data.get(), BlockClass::file_data, at}, {}, 0);
        buffer.load(buffer.all());
    }
}

double time_par2(const Path& work) {
    const double time = milliseconds_of([&] {
        test::must_run({"par2", "create", "-q", "-b1023", "-c66", "-n1", "file.par2", "file"},
                       {.directory = work});
    });
    for (const std::string& name : test::list_names(work)) {
        if (name.ends_with(".par2")) {
            fs::remove(work / name);
        }
    }
    return time;
}

double time_snapraid(const Path& work) {
    for (const char* name : {"p1", "p2", "c0", "c1", "c2"}) {
        fs::remove(work / name);
    }
    return milliseconds_of([&] {
        test::must_run({"snapraid", "-c", work / "snapraid.conf", "--test-skip-device",
                        "--test-skip-self", "-q", "sync"});
    });
}

// Every program starts with its input in the cache.
void warm(const Path& work) {
    for (const auto& entry : fs::recursive_directory_iterator(work)) {
        if (entry.path().filename() == "file") {
            test::read_file(entry.path());
        }
    }
}

Row weigh_source_tree(Sealing& sealing) {
    double files = 0;
    double seals = 0;
    for (const auto& entry : fs::recursive_directory_iterator("/usr/include/linux")) {
        if (entry.is_regular_file() && entry.file_size() > 0) {
            files += Sealing::occupied(entry.path());
            seals += sealing.write(entry.path(), integrity::Reading::once);
        }
    }
    return {"/usr/include/linux", {{files / kib}, {seals / kib}}};
}

}  // namespace

Report time_sealing() {
    const WorkDirectory directory;
    const Path work = directory.path();
    const Path file = work / "file";
    make_data(work);
    Sealing sealing(work / "seal");
    Row seal{"248 MiB", std::vector<Samples>(4)};
    Row scrub{"248 MiB", std::vector<Samples>(2)};
    Row large{"248 MiB", {{Sealing::occupied(file) / kib}, {}}};
    for (unsigned round = 0; round < rounds; ++round) {
        warm(work);
        seal.cells[0].push_back(milliseconds_of([&] {
            large.cells[1].push_back(sealing.write(file, integrity::Reading::once) / kib);
        }));
        seal.cells[2].push_back(time_par2(work));
        seal.cells[3].push_back(time_snapraid(work));
        seal.cells[1].push_back(
            milliseconds_of([&] { sealing.write(file, integrity::Reading::twice); }));
        scrub.cells[0].push_back(milliseconds_of([&] { read_directly(file); }));
        scrub.cells[1].push_back(milliseconds_of([&] { sealing.scrub(file); }));
    }
    seal.targets = {{"1/20 of par2", seal.ratio(0, 2), 0.05}, {"1x SnapRAID", seal.ratio(0, 3), 1}};
    scrub.targets = {{"1.25x", scrub.ratio(1, 0), 1.25}};
    large.targets = {{"7%", 100 * large.ratio(1, 0), 7}};
    return {{"Sealing", "milliseconds", {"qufs", "qufs, read twice", "par2", "SnapRAID"}, {seal}},
            {"Scrubbing", "milliseconds", {"direct reads", "scrub"}, {scrub}},
            {"Space", "KiB", {"files", "seals"}, {large, weigh_source_tree(sealing)}}};
}

}  // namespace qufs::bench
