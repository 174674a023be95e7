// SPDX-License-Identifier: GPL-2.0-only
// The formats that lie on a Disk. An input stands for the sectors that a sound specimen has
// written.
#include <algorithm>
#include <set>

#include "backref/index.hpp"
#include "freelog/free_log.hpp"
#include "integrity/seal.hpp"
#include "noise.hpp"
#include "simulation/simulated_disk.hpp"
#include "store/store.hpp"
#include "target.hpp"

namespace qufs::fuzz {
namespace {

using test::SimulatedDisk;
using DiskPointer = std::shared_ptr<SimulatedDisk>;

class Specimen {
  public:
    // `make` returns what the format keeps apart from the disk, if anything.
    explicit Specimen(const std::function<std::string(const DiskPointer&)>& make) {
        std::set<uint64_t> written;
        disk_->set_hook([&](const SimulatedDisk::Operation& operation) {
            const DiskRange range = operation.range;
            for (uint64_t sector = range.offset / kSector;
                 operation.verb == SimulatedDisk::Verb::write &&
                 sector * kSector < range.offset + range.bytes;
                 ++sector) {
                written.insert(sector * kSector);
            }
        });
        const std::string state = make(disk_);
        disk_->set_hook(nullptr);
        disk_->flush();
        for (const uint64_t offset : written) {
            std::string sector(kSector, '\0');
            disk_->read(std::array{DiskRead{BlockClass::small_data, offset, sector}});
            if (sector.find_first_not_of('\0') != std::string::npos) {
                offsets_.push_back(offset);
                seed_ += sector;
            }
        }
        seed_ += state;
    }

    [[nodiscard]] Inputs seeds() const { return {seed_}; }

    // Takes the sectors off the input, which leaves the state.
    [[nodiscard]] DiskPointer disk_of(std::string_view& input) const {
        DiskPointer disk = disk_->copy();
        for (const uint64_t offset : offsets_) {
            const std::string_view sector = input.substr(0, kSector);
            input.remove_prefix(sector.size());
            disk->write(std::array{DiskWrite{BlockClass::small_data, offset, sector}});
        }
        return disk;
    }

  private:
    static constexpr size_t kSector = 512;

    DiskPointer disk_ = std::make_shared<SimulatedDisk>();
    std::vector<uint64_t> offsets_;
    std::string seed_;
};

// Small, or else compressible, to keep the inputs short.
const Inputs& objects() {
    static const Inputs all{"tiny", test::noise(1, 600), std::string(300'000, 'x'), "removed",
                            "late"};
    return all;
}

const Specimen& store_specimen() {
    static const Specimen specimen([](const DiskPointer& disk) {
        store::Store store(disk, {.region_bytes = 2 << 20});
        for (const std::string& object : objects()) {
            store.put(store::Kind::chunk, object);
            if (object == "removed") {
                store.sync();
                store.remove(store::Name::of(store::Kind::chunk, object));
            }
        }
        store.sync();
        store.put(store::Kind::chunk, "so that it ends as in a crash");
        return "";
    });
    return specimen;
}

void run_store(std::string_view input) {
    store::Store store(store_specimen().disk_of(input));
    const bool is_clean = store.check().clean();
    store.for_each(std::nullopt, {}, [&](const store::ObjectInfo& object) {
        ensure(store::Name::of(object.kind, store.get(object.name)) == object.name,
               "an object that is left after a check has its own bytes");
    });
    const store::Name added = store.put(store::Kind::chunk, test::noise(2, 5000)).name;
    store.clean(1 << 20);
    ensure(store.get(added) == test::noise(2, 5000), "a checked store takes new objects");
    if (!is_clean) {
        throw Error(EUCLEAN, "the store was damaged");
    }
}

backref::Reference reference(uint64_t number, backref::Line line = backref::Line::root) {
    return {number * 3, 1 + static_cast<uint32_t>(number % 3), line, backref::File{number % 5},
            number};
}

const Specimen& index_specimen() {
    static const Specimen specimen([](const DiskPointer& disk) {
        backref::Index index(disk, {.blocks = 4096});
        for (uint64_t number = 0; number < 40; ++number) {
            index.add(reference(number));
        }
        const backref::Snapshot snapshot = index.snapshot(backref::Line::root);
        index.commit();
        index.remove(reference(1));
        index.commit();
        index.compact();
        index.remove(reference(2, index.clone(snapshot)));
        index.erase({30, 33});
        index.commit();
        return "";
    });
    return specimen;
}

void run_index(std::string_view input) {
    backref::Index index(index_specimen().disk_of(input), {.blocks = 4096, .cache_bytes = 1 << 16});
    index.find_owners({}, [](const backref::Record&) { return true; });
    index.add(reference(100));
    index.commit();
    index.compact();
    index.find_owners({6, 12}, [](const backref::Record&) { return true; });
}

constexpr freelog::Settings kShortLog{.chunk_entries = 8, .run_chunks = 2, .pass_runs = 2};

const Specimen& log_specimen() {
    static const Specimen specimen([](const DiskPointer& disk) {
        freelog::FreeLog log(disk, "", kShortLog);
        for (uint64_t number = 0; number < 50; ++number) {
            log.append({.address = number * 7 % 50, .name = {}, .holder = number, .bytes = 1});
        }
        std::ignore = log.take(3);
        return log.prepare();
    });
    return specimen;
}

void run_log(std::string_view input) {
    const DiskPointer disk = log_specimen().disk_of(input);
    freelog::FreeLog log(disk, input, kShortLog);
    log.append({});
    for (int turns = 0; log.size() > 0; ++turns) {
        ensure(turns < 100'000, "a log drains");
        std::ignore = log.take(5);
    }
    std::ignore = log.prepare();
}

constexpr size_t kSealedBytes = 700;

iron::Segment& work() {
    static iron::Segment segment;
    return segment;
}

DiskPointer sealed_file() {
    DiskPointer file = std::make_shared<SimulatedDisk>();
    file->write(std::array{DiskWrite{BlockClass::file_data, 0, test::noise(3, kSealedBytes)}});
    return file;
}

const Specimen& seal_specimen() {
    static const Specimen specimen([](const DiskPointer& disk) {
        const DiskPointer file = sealed_file();
        integrity::Seal(*file, *disk,
                        {.inode = 7, .size = kSealedBytes, .parity = 2, .handle = "handle"}, work(),
                        {})
            .write(std::nullopt, integrity::Reading::once, [](uint64_t) {});
        return "";
    });
    return specimen;
}

void run_seal(std::string_view input) {
    const DiskPointer disk = seal_specimen().disk_of(input);
    const std::optional<integrity::Header> header = integrity::read_header(*disk, 0);
    if (!header || header->size != kSealedBytes) {
        throw Error(EUCLEAN, "it is not this file's seal");
    }
    const DiskPointer file = sealed_file();
    integrity::Seal seal(*file, *disk, *header, work(), {});
    seal.select(0);
    const integrity::Findings findings = seal.check(work().all());
    seal.mend_seal(findings);
    seal.write(integrity::Ranges{{1, 2}}, integrity::Reading::once, [](uint64_t) {});
    if (findings.has_bad_seal()) {
        throw Error(EUCLEAN, "the seal was damaged");
    }
}

}  // namespace

Target store() {
    return {"store", [] { return store_specimen().seeds(); }, run_store};
}

Target runs() {
    return {"runs", [] { return index_specimen().seeds(); }, run_index};
}

Target free_log() {
    return {"free-log", [] { return log_specimen().seeds(); }, run_log};
}

Target seal() {
    return {"seal", [] { return seal_specimen().seeds(); }, run_seal};
}

}  // namespace qufs::fuzz
