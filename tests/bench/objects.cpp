// SPDX-License-Identifier: GPL-2.0-only
// The store beside one file per object, on the ObjectBench mix of the OBFS thesis, and beside fio.
#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <nlohmann/json.hpp>
#include <numeric>
#include <random>

#include "benchmarks.hpp"
#include "io/error.hpp"
#include "loop_disk.hpp"
#include "object_homes.hpp"
#include "store/codec.hpp"
#include "support/process.hpp"
#include "trial.hpp"

namespace qufs::bench {
namespace {

constexpr size_t large_bytes = 512 << 10;
constexpr size_t smallest_bytes = 4 << 10;
constexpr unsigned rounds = 9;

// Every object is a different stretch of the same random bytes.
std::string_view contents_of(uint64_t object, size_t bytes) {
    static const std::string pool = [] {
        std::mt19937_64 random(1);
        std::string noise(8 << 20, 0);
        std::ranges::generate(noise, [&] { return static_cast<char>(random()); });
        return noise;
    }();
    return std::string_view(pool).substr(object * 64, bytes);
}

double microseconds_each(size_t count, const std::function<void()>& work) {
    const Clock::time_point start = Clock::now();
    work();
    return std::chrono::duration<double, std::micro>(Clock::now() - start).count() /
           static_cast<double>(count);
}

// One caller, who makes a request when the last has ended. Every client makes the same requests.
class Client {
  public:
    explicit Client(std::unique_ptr<Home> home) : home_(std::move(home)) {}

    // Creates or removes lasting objects until they take about this much.
    void fill_to(uint64_t bytes) {
        while (used_bytes_ > bytes) {
            remove(any_object());
        }
        while (used_bytes_ < bytes) {
            write(mixed_size());
        }
        settle();
    }

    // One stream of requests steers the lasting objects to this size, while another, twice as
    // busy, creates and removes temporary ones of any size.
    void age(uint64_t bytes, size_t requests) {
        std::vector<uint64_t> temporary;
        for (size_t request = 0; request < requests; ++request) {
            if (request % 3 == 0 && chance(used_bytes_ < bytes ? 75 : 25)) {
                write(mixed_size());
            } else if (request % 3 == 0) {
                remove(any_object());
            } else if (temporary.empty() || chance(50)) {
                temporary.push_back(next_object_++);
                home_->write(
                    {temporary.back(), contents_of(temporary.back(), small_size()), {}, false});
            } else {
                std::swap(temporary[random_() % temporary.size()], temporary.back());
                home_->remove(temporary.back());
                temporary.pop_back();
            }
            if (request % 32 == 0) {
                home_->sync();
            }
        }
        for (const uint64_t object : temporary) {
            home_->remove(object);
        }
    }

    // Of each 25 requests, 10 read, 9 write and 6 rewrite. Half of the reads follow the order of
    // writing, and 60% of the writes and rewrites are durable at once.
    double time_mix(size_t requests) {
        const double time = time_each(requests, [&] {
            for (size_t request = 0; request < requests; ++request) {
                const uint64_t choice = random_() % 25;
                if (choice < 10) {
                    const auto next = sizes_.upper_bound(last_read_);
                    read(choice < 5 && next != sizes_.end() ? next->first : any_object());
                } else if (choice < 19) {
                    const size_t bytes = mixed_size();
                    write(bytes, {}, chance(60));
                } else {
                    const uint64_t old = any_object();
                    write(sizes_.at(old), old, chance(60));
                }
            }
            home_->sync();
        });
        settle();
        return time;
    }

    double time_large_writes(size_t count) {
        const double time = time_each(count, [&] {
            for (size_t index = 0; index < count; ++index) {
                write(large_bytes);
            }
            home_->sync();
        });
        settle();
        return time;
    }

    // Of the last so many objects, in random order. Comparing is left out, since fio does none.
    double time_reads(size_t count) {
        std::vector<uint64_t> objects(count);
        std::iota(objects.begin(), objects.end(), next_object_ - count);
        std::ranges::shuffle(objects, random_);
        double time = 0;
        for (const uint64_t object : objects) {
            std::string contents;
            time += microseconds_each(count, [&] { contents = home_->read(object); });
            verify(object, contents);
        }
        return time;
    }

    // Of the timed rounds since the last call.
    Row take_profile(std::string name) {
        return {std::move(name), std::exchange(profile_, std::vector<Samples>(profile_.size()))};
    }

  private:
    double time_each(size_t count, const std::function<void()>& work) {
        std::ignore = home_->take_use();
        const double time = microseconds_each(count, work);
        const DiskUse use = home_->take_use();
        for (size_t kind = 0; kind < DiskUse::kinds; ++kind) {
            profile_[2 * kind].push_back(use.calls.at(kind) * 100 / static_cast<double>(count));
            profile_[2 * kind + 1].push_back(use.microseconds.at(kind) /
                                             static_cast<double>(count));
        }
        return time;
    }

    bool chance(unsigned percent) { return random_() % 100 < percent; }
    size_t small_size() { return smallest_bytes + random_() % (large_bytes - smallest_bytes); }
    size_t mixed_size() { return chance(80) ? large_bytes : small_size(); }
    uint64_t any_object() { return std::next(sizes_.begin(), random_() % sizes_.size())->first; }

    void settle() {
        home_->sync();
        home_->forget();
    }

    void write(size_t bytes, std::optional<uint64_t> replaced = {}, bool durably = false) {
        const uint64_t object = next_object_++;
        home_->write({object, contents_of(object, bytes), replaced, durably});
        used_bytes_ += sizes_[object] = bytes;
        if (replaced) {
            used_bytes_ -= sizes_.extract(*replaced).mapped();
        }
    }

    void verify(uint64_t object, std::string_view contents) const {
        if (contents != contents_of(object, sizes_.at(object))) {
            throw Error(EIO, fmt::format("object {} came back with other bytes", object));
        }
    }

    void read(uint64_t object) {
        verify(object, home_->read(object));
        last_read_ = object;
    }

    void remove(uint64_t object) {
        home_->remove(object);
        used_bytes_ -= sizes_.extract(object).mapped();
    }

    std::unique_ptr<Home> home_;
    std::mt19937_64 random_{1};
    std::map<uint64_t, size_t> sizes_;  // of the lasting objects
    uint64_t used_bytes_ = 0;
    uint64_t next_object_ = 0;
    uint64_t last_read_ = 0;
    std::vector<Samples> profile_{2 * DiskUse::kinds};
};

// The median of the rounds' own ratios, which a disk's changes of pace disturb least.
double paired_ratio(const Row& row, size_t column, size_t base) {
    Samples ratios;
    std::ranges::transform(row.cells.at(column), row.cells.at(base), std::back_inserter(ratios),
                           std::divides());
    return median(ratios);
}

// Adds a fresh and an aged row for "ext4" or "xfs".
void run_mix(const std::string& type, Table& table, Table& profile) {
    enum Column : size_t { in_place, renamed, in_file, on_device };
    std::array clients{Client(files_on(type, Writing::in_place)),
                       Client(files_on(type, Writing::renamed)), Client(store_on(type)),
                       Client(store_on(""))};
    constexpr uint64_t aged_bytes = home_bytes * 6 / 10;
    for (const bool aged : {false, true}) {
        for (Client& client : clients) {
            if (aged) {
                client.fill_to(aged_bytes);
                client.age(aged_bytes, 3000);
            } else {
                client.fill_to(home_bytes / 10);
            }
        }
        Row row{type + (aged ? ", aged" : ", fresh"), std::vector<Samples>(clients.size())};
        for (unsigned round = 0; round < rounds; ++round) {
            for (size_t turn = 0; turn < clients.size(); ++turn) {
                const size_t column = (round + turn) % clients.size();
                if (aged) {
                    clients[column].fill_to(aged_bytes);
                }
                row.cells[column].push_back(clients[column].time_mix(100));
            }
        }
        for (const auto& [store, place] : {std::pair(in_file, "file"), {on_device, "device"}}) {
            for (const auto& [files, way] :
                 {std::pair(renamed, "renamed"), {in_place, "in place"}}) {
                // 1.3 times as fast is 0.769 of the time.
                row.targets.push_back({fmt::format("{} 0.769 of {}", place, way),
                                       paired_ratio(row, store, files), 1 / 1.3});
            }
        }
        table.rows.push_back(row);
        profile.rows.push_back(clients[in_file].take_profile(row.name + ", in a file"));
        profile.rows.push_back(clients[on_device].take_profile(row.name + ", on a device"));
    }
}

Table run_mixes(Table& profile) {
    Table table{"ObjectBench",
                "microseconds per request",
                {"files in place", "files renamed", "store in a file", "store on a device"}};
    table.ratios = false;
    run_mix("ext4", table, profile);
    run_mix("xfs", table, profile);
    return table;
}

// Microseconds for each of so many transfers of a large object's size.
double time_fio(const LoopDisk& disk, bool writes, size_t first, size_t count) {
    // The store too has one read in flight for one caller, and a batch of writes.
    const auto report = nlohmann::json::parse(test::must_run(
        {"fio", "--name=objects", "--output-format=json", "--filename=" + disk.device().native(),
         "--direct=1", fmt::format("--bs={}", large_bytes),
         fmt::format("--offset={}", first * large_bytes),
         fmt::format("--size={}", count * large_bytes), writes ? "--rw=write" : "--rw=randread",
         writes ? "--ioengine=libaio" : "--ioengine=psync", writes ? "--iodepth=8" : "--iodepth=1",
         "--end_fsync=1"}));
    const nlohmann::json& side = report.at("jobs").at(0).at(writes ? "write" : "read");
    if (side.at("io_bytes") != count * large_bytes) {
        throw Error(EIO, "fio moved " + side.at("io_bytes").dump() + " bytes");
    }
    return side.at("runtime").get<double>() * 1000 / static_cast<double>(count);
}

Table run_large(Table& profile) {
    constexpr size_t count = 64;
    static_assert(rounds * count * large_bytes < home_bytes * 2 / 3, "XFS needs room for its log");
    Table table{"Objects of 512 KiB",
                "microseconds each",
                {"fio", "store on ext4", "store on XFS", "store on a device"}};
    table.ratios = false;
    const LoopDisk bare(home_bytes);
    std::array clients{Client(store_on("ext4")), Client(store_on("xfs")), Client(store_on(""))};
    Row writes{"write", std::vector<Samples>(table.columns.size())};
    Row reads{"read", writes.cells};
    for (unsigned round = 0; round < rounds; ++round) {
        for (size_t turn = 0; turn < table.columns.size(); ++turn) {
            const size_t column = (round + turn) % table.columns.size();
            writes.cells[column].push_back(column == 0
                                               ? time_fio(bare, true, round * count, count)
                                               : clients.at(column - 1).time_large_writes(count));
            reads.cells[column].push_back(column == 0 ? time_fio(bare, false, round * count, count)
                                                      : clients.at(column - 1).time_reads(count));
        }
    }
    for (size_t index = 0; index < clients.size(); ++index) {
        profile.rows.push_back(
            clients.at(index).take_profile("write, " + table.columns[index + 1]));
    }
    for (Row row : {writes, reads}) {
        // 90% of the rate is 1.111 of the time.
        for (const auto& [column, place] : {std::pair(1, "ext4"), {2, "XFS"}, {3, "a device"}}) {
            row.targets.push_back({fmt::format("1.111 of fio's, on {}", place),
                                   paired_ratio(row, column, 0), 1 / 0.9});
        }
        table.rows.push_back(row);
    }
    return table;
}

// What the store does to an object before any I/O, and its peers do not.
Table run_processor() {
    Row row{"512 KiB", std::vector<Samples>(2)};
    for (uint64_t object = 0; object < 200; ++object) {
        const std::string_view contents = contents_of(object, large_bytes);
        store::Name name;
        row.cells[0].push_back(
            microseconds_each(1, [&] { name = store::Name::of(store::Kind::chunk, contents); }));
        row.cells[1].push_back(
            microseconds_each(1, [&] { (void)store::encode(name, store::Kind::chunk, contents); }));
    }
    return {"Before a write", "microseconds", {"SHA-256", "zstd, CRC32C and a copy"}, {row}, false};
}

}  // namespace

Report time_objects() {
    Table profile{"The store's calls to its disk",
                  "calls for 100 requests, and microseconds for one",
                  {"reads", "time", "writes", "time", "flushes", "time", "discards", "time"}};
    profile.ratios = false;
    return {run_mixes(profile), run_large(profile), profile, run_processor()};
}

}  // namespace qufs::bench
