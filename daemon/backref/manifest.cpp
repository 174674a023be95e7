// SPDX-License-Identifier: GPL-2.0-only
#include "backref/manifest.hpp"

#include <endian.h>
#include <fmt/core.h>

#include <algorithm>

#include "io/checksum.hpp"

namespace qufs::backref {
namespace {

constexpr std::string_view kMagic = "qufsbref";
constexpr uint64_t kVersion = 1;
constexpr size_t kRootBytes = 512;

struct Root {
    Cp cp = Cp::start;  // as in a blank sector
    Pointer manifest{};
};

// Ends the sector with the checksum of the rest, as every version does.
std::string seal(std::string bytes) {
    bytes.resize(kRootBytes - sizeof(uint32_t));
    const uint32_t checksum = htole32(crc32c(bytes));
    return bytes.append(reinterpret_cast<const char*>(&checksum), sizeof(checksum));
}

std::string encode(const Root& root) {
    std::string bytes;
    if (root.cp == Cp::start) {
        return bytes.assign(kRootBytes, '\0');
    }
    bytes = kMagic;
    put_varint(bytes, kVersion);
    put_varint(bytes, static_cast<uint64_t>(root.cp));
    root.manifest.encode(bytes);
    return seal(std::move(bytes));
}

// Empty if it is damaged.
std::optional<Root> read_root(Disk& disk, uint64_t slot) {
    std::string stored(kRootBytes, '\0');
    disk.read(std::array{DiskRead{BlockClass::index_root, slot * kPageBytes, stored}});
    Root root;
    VarintReader bytes(stored, "a root");
    if (bytes.take(kMagic.size()) == kMagic && seal(stored) == stored) {
        if (const uint64_t version = bytes.next(); version > kVersion) {
            throw Error(EPROTO, fmt::format("{} is an index of format {}, and this qufs knows {}",
                                            disk.name(), version, kVersion));
        }
        root = {Cp{bytes.next()}, Pointer::decode(bytes)};
    }
    return encode(root) == stored ? std::optional(root) : std::nullopt;
}

void write_root(Disk& disk, uint64_t slot, const Root& root) {
    const std::string bytes = encode(root);
    disk.write(std::array{DiskWrite{BlockClass::index_root, slot * kPageBytes, bytes}});
    disk.flush();
}

uint64_t slot_of(Cp cp) {
    return static_cast<uint64_t>(cp) % kRootPages;
}

using Roots = std::array<std::optional<Root>, kRootPages>;

// A root that is damaged or blanked may have been the newer one, so the other cannot stand in.
std::optional<Root> newest(const Roots& roots) {
    if (!roots[0] || !roots[1]) {
        return std::nullopt;
    }
    const auto [older, newer] = std::ranges::minmax(*roots[0], *roots[1], {}, &Root::cp);
    return newer.cp <= after(older.cp) ? std::optional(newer) : std::nullopt;
}

Manifest read_manifest(const Pages& pages, const Root& root) {
    const std::string stored = pages.read(BlockClass::index_manifest, root.manifest);
    VarintReader bytes(stored, "the manifest of the back-reference index");
    Manifest manifest{root.cp, std::max<uint64_t>(bytes.next(), 1), Lines(bytes)};
    for (std::vector<Run>& runs : manifest.partitions) {
        for (size_t left = bytes.count(); left > 0; --left) {
            runs.push_back(Run::decode(bytes));
        }
    }
    manifest.place = {root.manifest.offset / kPageBytes, pages_for(root.manifest.bytes)};
    return manifest;
}

}  // namespace

size_t Manifest::partition_of(uint64_t block) const {
    return std::min<uint64_t>(block / partition_blocks, kPartitions - 1);
}

Blocks Manifest::blocks_of(size_t partition) const {
    return {partition * partition_blocks,
            partition == kPartitions - 1 ? kBlockLimit : (partition + 1) * partition_blocks};
}

std::optional<Manifest> load_manifest(Pages& pages, std::optional<Cp> wanted) {
    Disk& disk = pages.disk();
    const Roots roots{read_root(disk, 0), read_root(disk, 1)};
    const std::optional<Root> root = wanted ? roots.at(slot_of(*wanted)) : newest(roots);
    if (!root || root->cp != wanted.value_or(root->cp)) {
        throw Error(EUCLEAN, "the last consistency point is missing from " + disk.name());
    }
    std::optional<Manifest> manifest;
    std::vector<PageRange> used;
    if (root->cp != Cp::start) {
        manifest = read_manifest(pages, *root);
        used.push_back(manifest->place);
        for (const std::vector<Run>& runs : manifest->partitions) {
            for (const Run& run : runs) {
                used.insert(used.end(), run.pages.begin(), run.pages.end());
            }
        }
    }
    const uint64_t other = slot_of(after(root->cp));
    if (!roots.at(other) || roots.at(other)->cp > root->cp) {
        write_root(disk, other, *root);
    }
    // A killed process may have left the root in the cache alone, and the older CP is about to go.
    disk.flush();
    pages.adopt(std::move(used));
    return manifest;
}

void store_manifest(Pages& pages, Manifest& manifest) {
    std::string bytes;
    put_varint(bytes, manifest.partition_blocks);
    manifest.lines.encode(bytes);
    for (const std::vector<Run>& runs : manifest.partitions) {
        put_varint(bytes, runs.size());
        for (const Run& run : runs) {
            run.encode(bytes);
        }
    }
    Root root{manifest.cp, Pointer::to(bytes, 0)};
    if (manifest.place.count > 0) {
        pages.retire(manifest.place);
    }
    manifest.place = pages.store(BlockClass::index_manifest, bytes);
    root.manifest.offset = manifest.place.first * kPageBytes;
    pages.disk().flush();
    write_root(pages.disk(), slot_of(root.cp), root);
}

}  // namespace qufs::backref
