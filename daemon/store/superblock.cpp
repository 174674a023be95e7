// SPDX-License-Identifier: GPL-2.0-only
#include "store/superblock.hpp"

#include <fmt/format.h>
#include <sys/random.h>

#include <algorithm>
#include <utility>

#include "io/error.hpp"

namespace qufs::store {
namespace {

// Other formats put their signatures within this distance of either end of a disk.
constexpr uint64_t kSignatureZoneBytes = 1 << 20;
// How many of the possible places of a region head are tried when no superblock is left.
constexpr uint64_t kHeadProbesMax = 1024;
constexpr uint32_t kSectorBytes = 512;

uint32_t label_checksum(std::span<const char> record) {
    return crc32c(record.subspan(sizeof(Magic) + sizeof(Le32)));
}

bool is_region_size(uint32_t bytes) {
    return std::has_single_bit(bytes) && bytes >= kRegionBytesMin && bytes <= kRegionBytesMax;
}

bool is_whole(std::span<const char> area, const Magic& magic) {
    const auto label = record_at<Label>(area);
    return label.magic == magic && label.length >= sizeof(SuperblockRecord) &&
           label.length <= area.size() &&
           label.checksum == label_checksum(area.first(label.length));
}

void require_known(const Label& label, const Disk& disk, Access access) {
    if (label.version > kFormatVersion) {
        throw Error(EPROTONOSUPPORT,
                    fmt::format("the store in {} has format version {}, and this qufs reads only "
                                "up to {}; use a newer qufs",
                                disk.name(), uint32_t{label.version}, kFormatVersion));
    }
    const uint32_t unknown = label.incompatible_features |
                             (access == Access::read_write ? +label.read_only_features : 0U);
    if (unknown != 0) {
        throw Error(EPROTONOSUPPORT,
                    fmt::format("the store in {} uses newer features ({:#x}); use a newer qufs",
                                disk.name(), unknown));
    }
}

[[noreturn]] void refuse_foreign(const Disk& disk) {
    throw Error(EMEDIUMTYPE,
                disk.name() +
                    " holds something that is not a qufs store, and was left untouched; a new "
                    "store needs an empty file, or a device whose first and last MiB are zeros");
}

struct Copy {
    std::string bytes;
    SuperblockRecord record;
    bool whole = false;
    std::string read_error;

    Copy(const Volume& volume, size_t index) : bytes(kSuperblockBytesMax, 0) {
        try {
            volume.read_unchecked(BlockClass::superblock, kSuperblockOffsets.at(index), bytes);
        } catch (const Error& error) {
            read_error = error.what();
            return;
        }
        record = record_at<SuperblockRecord>(bytes);
        whole = is_whole(bytes, kSuperblockMagic);
    }

    [[nodiscard]] bool usable() const {
        return whole && is_region_size(record.label.region_bytes) &&
               record.label.length - sizeof(record) <= kRegionsMax;
    }

    // How many bytes after the record could not be part of any map.
    [[nodiscard]] size_t alien_bytes() const {
        constexpr uint8_t kMapBits = kRegionStateMask | kRegionLarge | kRegionTwin;
        return std::count_if(bytes.begin() + sizeof(record), bytes.end(),
                             [](uint8_t byte) { return byte > kMapBits; });
    }
};

// A power cut may tear a copy whose map goes beyond its first sector.
bool may_be_torn(const Copy& copy, const Copy& whole) {
    const uint64_t sequence = copy.record.sequence;
    return whole.usable() && copy.record.label.magic == kSuperblockMagic &&
           copy.record.label.uuid == whole.record.label.uuid &&
           std::max(copy.record.label.length, whole.record.label.length) > kSectorBytes &&
           sequence + 1 >= whole.record.sequence && sequence <= whole.record.sequence + 1 &&
           copy.alien_bytes() == 0;
}

// A power cut may also end the formatting of a store before its second copy is written.
bool is_damaged(const std::array<Copy, 2>& copies) {
    return (!copies[0].usable() && !may_be_torn(copies[0], copies[1])) ||
           (!copies[1].usable() && !may_be_torn(copies[1], copies[0]) &&
            copies[0].record.sequence != 1);
}

// Whether the start of a device was written by something else, which may have left much of a store
// in place: a partition table spares even the label. One wrong byte is taken for rot.
bool is_taken_over(const std::array<Copy, 2>& copies) {
    const Label& label = copies[0].record.label;
    const bool ours = label.magic == kSuperblockMagic ||
                      (copies[1].usable() && label.uuid == copies[1].record.label.uuid);
    return copies[0].read_error.empty() &&
           (ours ? copies[0].alien_bytes() > 1 : !is_zero(copies[0].bytes));
}

bool is_blank(const Volume& volume, DiskRange range) {
    std::string bytes(kSignatureZoneBytes, 0);
    for (uint64_t done = 0; done < range.bytes; done += bytes.size()) {
        volume.read_unchecked(BlockClass::superblock, range.offset + done, bytes);
        if (!is_zero(bytes)) {
            return false;
        }
    }
    return true;
}

std::optional<RegionHead> probe_head(const Volume& volume, uint64_t offset) {
    std::array<char, kSmallBlockBytes> block{};
    volume.read_unchecked(BlockClass::region_head, offset, block);
    return parse_head(block, offset);
}

// Small enough that a small disk has many, and large enough that a large one has under 16,384.
uint32_t region_bytes_for(uint64_t capacity_bytes) {
    const uint64_t usual =
        std::clamp<uint64_t>(std::bit_floor(capacity_bytes / 64), 2 << 20, 32 << 20);
    return static_cast<uint32_t>(
        std::clamp<uint64_t>(std::bit_ceil(capacity_bytes / 16384), usual, kRegionBytesMax));
}

}  // namespace

void seal_labelled(std::span<char> record, Label label, const Magic& magic) {
    label.magic = magic;
    label.length = static_cast<uint32_t>(record.size());
    std::ranges::copy(bytes_of(label), record.begin());
    label.checksum = label_checksum(record);
    std::ranges::copy(bytes_of(label), record.begin());
}

std::optional<RegionHead> parse_head(std::span<const char> block, uint64_t offset) {
    const auto head = record_at<RegionHead>(block);
    if (!is_whole(block, kRegionMagic) || !is_region_size(head.label.region_bytes) ||
        offset != kFirstRegionOffset + uint64_t{head.label.region_bytes} * head.region) {
        return std::nullopt;
    }
    return head;
}

Superblock::Superblock(Volume& volume, const Options& options) : volume_(volume) {
    const Disk& disk = volume_.disk();
    if (options.region_bytes != 0 && !is_region_size(options.region_bytes)) {
        throw Error(EINVAL, fmt::format("a region cannot have {} bytes: use a power of two from 2 "
                                        "to 256 MiB",
                                        options.region_bytes));
    }
    // Each of the four breeds needs a region of its own.
    const uint64_t least = kFirstRegionOffset + 4 * std::max(options.region_bytes, kRegionBytesMin);
    if (!disk.shape().sparse && disk.shape().capacity_bytes < least) {
        throw Error(ENOSPC, fmt::format("{} is too small for a store, which needs {} MiB",
                                        disk.name(), least >> 20U));
    }
    if (!load(options) && !rebuild(options)) {
        format(options);
    }
}

bool Superblock::load(const Options& options) {
    const std::array copies{Copy(volume_, 0), Copy(volume_, 1)};
    const bool any_usable = copies[0].usable() || copies[1].usable();
    for (const Copy& copy : copies) {
        if (copy.whole || (!any_usable && copy.record.label.magic == kSuperblockMagic)) {
            require_known(copy.record.label, volume_.disk(), options.access);
        }
    }
    if (!volume_.disk().shape().sparse && is_taken_over(copies)) {
        if (!any_usable) {
            refuse_foreign(volume_.disk());
        }
        throw Error(EMEDIUMTYPE,
                    volume_.disk().name() +
                        " once held a qufs store, but now begins with something else, and was "
                        "left untouched; if that is only damage, zero its first 128 KiB");
    }
    if (!any_usable) {
        return false;
    }
    const bool second =
        !copies[0].usable() ||
        (copies[1].usable() && copies[1].record.sequence > copies[0].record.sequence);
    const Copy& best = copies[second ? 1 : 0];
    volume_.identify(best.record.label);
    spare_copy_ = second ? 0 : 1;
    sequence_ = best.record.sequence;
    generation_bound_ = best.record.generation_bound;
    map_ = best.bytes.substr(sizeof(best.record), best.record.label.length - sizeof(best.record));
    was_damaged_ = is_damaged(copies);
    was_whole_ = copies[0].usable() && copies[1].usable();
    return true;
}

bool Superblock::rebuild(const Options& options) {
    const Disk& disk = volume_.disk();
    // On a device, region heads count only if nothing else has moved in.
    if (!disk.shape().sparse && Copy(volume_, 0).record.label.magic != kSuperblockMagic &&
        !is_blank(volume_, {0, kSignatureZoneBytes})) {
        return false;
    }
    std::optional<RegionHead> found;
    for (uint64_t probe = 0; probe < kHeadProbesMax && !found; ++probe) {
        const uint64_t offset = kFirstRegionOffset + probe * kRegionBytesMin;
        if (offset + kSmallBlockBytes > disk.end()) {
            break;
        }
        found = probe_head(volume_, offset);
    }
    if (!found) {
        return false;
    }
    volume_.identify(found->label);
    for (uint32_t region = 0; region < volume_.regions_max(); ++region) {
        const uint64_t offset = volume_.layout(static_cast<RegionId>(region), {}).head.offset;
        if (offset >= disk.end()) {
            break;
        }
        const std::optional<RegionHead> head = probe_head(volume_, offset);
        if (head && head->label.uuid == found->label.uuid) {
            require_known(head->label, disk, options.access);
            map_.resize(region, kRegionFree);
            map_ += static_cast<char>(head->breed | static_cast<uint8_t>(RegionState::open));
            generation_bound_ = std::max<uint64_t>(generation_bound_, head->first_generation);
        }
    }
    sequence_ = 1;
    rebuilt_ = was_damaged_ = true;
    was_whole_ = false;
    return true;
}

void Superblock::format(const Options& options) {
    const Disk& disk = volume_.disk();
    const bool blank =
        disk.shape().sparse
            ? is_blank(volume_, {0, disk.end()})
            : is_blank(volume_, {0, kSignatureZoneBytes}) &&
                  is_blank(volume_, {disk.end() - kSignatureZoneBytes, kSignatureZoneBytes});
    if (!blank) {
        refuse_foreign(disk);
    }
    Label label;
    label.version = kFormatVersion;
    label.region_bytes = options.region_bytes != 0 ? options.region_bytes
                                                   : region_bytes_for(disk.shape().capacity_bytes);
    checked(::getentropy(label.uuid.data(), label.uuid.size()), "cannot choose the store's uuid");
    volume_.identify(label);
    if (volume_.writable()) {
        write({}, 0);
        volume_.flush();
    }
}

bool Superblock::check() {
    const bool formatted = sequence_ != 0;
    return std::exchange(was_damaged_, false) ||
           (formatted && is_damaged({Copy(volume_, 0), Copy(volume_, 1)}));
}

void Superblock::write(std::string map, uint64_t generation_bound) {
    SuperblockRecord record;
    record.sequence = ++sequence_;
    record.generation_bound = generation_bound;
    std::string bytes = std::string(bytes_of(record).data(), sizeof(record)) + map;
    seal_labelled(bytes, volume_.label(), kSuperblockMagic);
    bytes.resize(whole_blocks(bytes.size()));

    volume_.write_superblock(spare_copy_, bytes);
    volume_.flush();
    spare_copy_ ^= 1U;
    volume_.write_superblock(spare_copy_, bytes);
    map_ = std::move(map);
    generation_bound_ = generation_bound;
}

}  // namespace qufs::store
