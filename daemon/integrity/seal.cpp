// SPDX-License-Identifier: GPL-2.0-only
#include "integrity/seal.hpp"

#include <endian.h>
#include <fmt/core.h>

#include <algorithm>
#include <cstring>

#include "integrity/protection.hpp"
#include "io/checksum.hpp"

namespace qufs::integrity {
namespace {

using iron::Blocks;
using iron::kBlockBytes;
using iron::kSegmentBytes;
using iron::Sums;

constexpr size_t kHeaderBytes = sizeof(qufs_seal_header);
static_assert(kHeaderBytes == 128);
// Up to this size a seal's parts are packed, and above it each starts a block.
constexpr uint64_t kPackedBytesMax = uint64_t{1} << 20;

class Layout {
  public:
    explicit Layout(const Header& header) : header_(header) {}

    // A large file's last segment has enough groups for a run of bad blocks too.
    [[nodiscard]] iron::Shape shape(uint64_t segment) const {
        iron::Shape shape{std::min<uint64_t>(header_.size - segment * kSegmentBytes, kSegmentBytes),
                          0, header_.parity};
        const size_t group_blocks = header_.segments() > 1 ? header_.parity : iron::kGroupBlocksMax;
        shape.groups =
            std::min(iron::kGroupsMax, (shape.blocks() + group_blocks - 1) / group_blocks);
        return shape;
    }

    [[nodiscard]] uint64_t stride() const {
        return (1 + iron::kGroupsMax * header_.parity) * kBlockBytes;
    }
    [[nodiscard]] uint64_t sums(uint64_t segment) const {
        return (is_packed() ? kHeaderBytes : kBlockBytes) + segment * stride();
    }
    [[nodiscard]] uint64_t parity(uint64_t segment) const { return sums(segment) + record_bytes(); }
    [[nodiscard]] uint64_t spare_sums(uint64_t segment) const {
        const uint64_t last = header_.segments() - 1;
        return parity(last) + shape(last).parity_bytes() + segment * kBlockBytes;
    }
    [[nodiscard]] uint64_t spare_header() const {
        return spare_sums(header_.segments() - 1) + record_bytes();
    }

  private:
    [[nodiscard]] bool is_packed() const { return header_.size <= kPackedBytesMax; }
    [[nodiscard]] uint64_t record_bytes() const {
        return is_packed() ? (shape(0).blocks() + 1) * sizeof(uint32_t) : kBlockBytes;
    }

    const Header& header_;
};

std::string encode(const Header& header) {
    const Layout layout(header);
    qufs_seal_header stored{.checksum = 0,
                            .version = htole16(QUFS_SEAL_VERSION),
                            .parity = static_cast<uint8_t>(header.parity),
                            .handle_length = 0,
                            .handle_type = htole32(header.handle_type),
                            .generation = htole32(header.generation),
                            .inode = htole64(header.inode),
                            .size = htole64(header.size),
                            .ctime_ns = htole64(header.ctime_ns),
                            .sums = htole64(layout.sums(0)),
                            .stride = htole64(layout.stride()),
                            .spare_sums = htole64(layout.spare_sums(0)),
                            .handle = {}};
    stored.handle_length =
        header.handle.copy(reinterpret_cast<char*>(stored.handle), sizeof(stored.handle));
    const std::span bytes(reinterpret_cast<const char*>(&stored), kHeaderBytes);
    stored.checksum = htole32(crc32c(bytes.subspan(sizeof(stored.checksum))));
    return {bytes.begin(), bytes.end()};
}

std::optional<Header> read_header_at(Disk& seal, uint64_t offset, unsigned retries) {
    qufs_seal_header stored{};
    const DiskRead read{BlockClass::seal, offset, {reinterpret_cast<char*>(&stored), kHeaderBytes}};
    if (iron::failures_of(retries,
                          [&] {
                              seal.read({&read, 1});
                          }) > retries ||
        le32toh(stored.checksum) != crc32c(read.buffer.subspan(sizeof(stored.checksum)))) {
        return std::nullopt;
    }
    if (le16toh(stored.version) > QUFS_SEAL_VERSION) {
        throw Error(EPROTO, fmt::format("{} has format {}, and this qufs knows {}", seal.name(),
                                        le16toh(stored.version), QUFS_SEAL_VERSION));
    }
    Header header{le64toh(stored.inode),
                  le32toh(stored.generation),
                  le64toh(stored.size),
                  static_cast<int64_t>(le64toh(stored.ctime_ns)),
                  stored.parity,
                  static_cast<int>(le32toh(stored.handle_type)),
                  {reinterpret_cast<const char*>(stored.handle),
                   std::min<size_t>(stored.handle_length, sizeof(stored.handle))}};
    const bool is_sane = header.size > 0 && header.size <= INT64_MAX && header.parity > 0 &&
                         header.parity <= kParityMax;
    return is_sane ? std::optional(std::move(header)) : std::nullopt;
}

uint32_t seed_of(const Header& header, uint64_t segment) {
    const std::array place{htole64(header.inode), htole64(header.generation), htole64(segment)};
    return crc32c({reinterpret_cast<const char*>(place.data()), sizeof(place)});
}

Blocks blocks_in(const Ranges& ranges, uint64_t segment) {
    const uint64_t start = segment * kSegmentBytes;
    Blocks blocks;
    for (const qufs_seal_range& range : ranges) {
        if (range.end > start) {
            blocks |= iron::blocks_between(std::max<uint64_t>(range.start, start) - start,
                                           range.end - start);
        }
    }
    return blocks;
}

}  // namespace

uint64_t Header::seal_bytes() const {
    return Layout(*this).spare_header() + kHeaderBytes;
}

std::optional<Header> read_header(Disk& seal, unsigned retries) {
    const auto first = read_header_at(seal, 0, retries);
    return first || seal.end() < 2 * kHeaderBytes
               ? first
               : read_header_at(seal, seal.end() - kHeaderBytes, retries);
}

std::vector<Sums> Seal::read_sums(const Header& header, uint64_t segment) const {
    const Layout layout(header);
    std::vector<Sums> copies;
    for (const uint64_t offset : {layout.sums(segment), layout.spare_sums(segment)}) {
        if (auto sums = iron::read_sums(seal_, offset, layout.shape(segment).blocks(),
                                        seed_of(header, segment), response_.retries)) {
            copies.push_back(std::move(*sums));
        }
    }
    return copies;
}

void Seal::write_bytes(uint64_t offset, std::string_view bytes) {
    const DiskWrite write{BlockClass::seal, offset, bytes};
    if (iron::failures_of(response_.retries, [&] {
            seal_.write({&write, 1});
        }) > response_.retries) {
        throw Error(EIO, "cannot write to " + seal_.name());
    }
}

void Seal::write_sums(uint64_t segment, const Sums& sums) {
    const std::string record = iron::encode_sums(sums, seed_of(header_, segment));
    write_bytes(Layout(header_).sums(segment), record);
    write_bytes(Layout(header_).spare_sums(segment), record);
}

void Seal::write_headers() {
    const std::string bytes = encode(header_);
    write_bytes(Layout(header_).spare_header(), bytes);
    seal_.shorten(header_.seal_bytes());
    write_bytes(0, bytes);
}

void Seal::select(const Header& header, uint64_t segment) {
    segment_ = segment;
    work_.reset(Layout(header).shape(segment),
                {&data_, BlockClass::file_data, segment * kSegmentBytes},
                {&seal_, BlockClass::seal, Layout(header).parity(segment)}, response_.retries);
}

void Seal::select(uint64_t segment) {
    select(header_, segment);
}

// The bad blocks that parity can give, before a new shape makes it useless.
Spares Seal::salvage(const Header& old, uint64_t segment, const Sums& sums, const Blocks& changed) {
    select(old, segment);
    Spares spares;
    for (const iron::BadBlock& bad : work_.examine(work_.all(), {&sums, 1}, true, changed)) {
        if (bad.outcome == iron::Outcome::rebuilt) {
            const std::span<const char> block = work_.block(bad.index);
            spares.emplace(bad.index, std::string(block.begin(), block.end()));
        }
    }
    return spares;
}

bool Seal::reads_again(const Sums& sums, const Blocks& blocks) {
    data_.uncache({segment_ * kSegmentBytes, kSegmentBytes});
    select(segment_);
    return std::ranges::all_of(
        work_.examine(blocks & work_.all(), {&sums, 1}, false),
        [](const iron::BadBlock& bad) { return bad.outcome == iron::Outcome::retried; });
}

void Seal::write(const std::optional<Ranges>& changed, Reading reading,
                 const std::function<void(uint64_t)>& pace) {
    std::optional<Header> old = changed ? read_header(seal_, response_.retries) : std::nullopt;
    Ranges ranges = changed.value_or(Ranges());
    if (!old || old->parity != header_.parity) {
        old.reset();
        seal_.shorten(0);
    } else {
        write_bytes(0, std::string(kHeaderBytes, '\0'));
        write_bytes(Layout(*old).spare_header(), std::string(kHeaderBytes, '\0'));
        if (old->size != header_.size) {
            ranges.push_back(
                {std::min(old->size, header_.size) / kBlockBytes * kBlockBytes, UINT64_MAX});
        }
    }
    const Layout layout(header_);
    for (uint64_t segment = 0; segment < header_.segments(); ++segment) {
        const bool is_old = old && segment < old->segments();
        const bool had_shape = is_old && Layout(*old).shape(segment) == layout.shape(segment) &&
                               Layout(*old).parity(segment) == layout.parity(segment);
        Blocks blocks = blocks_in(ranges, segment);
        if (had_shape && blocks.none() && Layout(*old).spare_sums(0) == layout.spare_sums(0)) {
            continue;
        }
        std::vector<Sums> copies = is_old ? read_sums(*old, segment) : std::vector<Sums>();
        Spares spares;
        // Of two that differ, one is out of date.
        if (copies.empty() || copies.front() != copies.back()) {
            copies.assign(1, {});
            blocks.set();
        } else if (old && !had_shape) {
            spares = salvage(*old, segment, copies.front(), blocks);
        }
        for (unsigned tries = 0;
             tries == 0 || (reading == Reading::twice && !reads_again(copies.front(), blocks));
             ++tries) {
            if (tries > response_.retries) {
                throw Error(EIO, data_.name() + " reads differently each time");
            }
            select(segment);
            for (const auto& [index, bytes] : spares) {
                work_.supply(index, bytes);
            }
            work_.reseal(copies.front(), blocks, had_shape);
        }
        write_sums(segment, copies.front());
        pace(work_.groups_of(blocks).count() * kBlockBytes);
    }
    write_headers();
}

// With both copies gone, a group still proves itself by agreeing with its parity.
Sums Seal::deduce_sums() {
    const Blocks doubtful = work_.with_wrong_parity(work_.all());
    Sums sums;
    for (size_t index = 0; index < work_.shape().blocks(); ++index) {
        sums.push_back(doubtful[index] ? ~work_.sum_of(index) : work_.sum_of(index));
    }
    return sums;
}

Findings Seal::check(const Blocks& blocks, const Spares& spares) {
    std::vector<Sums> copies = read_sums(header_, segment_);
    const bool are_sound = copies.size() == 2 && copies.front() == copies.back();
    const bool is_whole = !are_sound || (work_.all() & ~blocks).none();
    if (copies.empty()) {
        copies.push_back(deduce_sums());
    }
    Findings findings;
    for (const auto& [index, bytes] : spares) {
        const auto has_sum = [at = index, sum = crc32c(bytes)](const Sums& sums) {
            return sums[at] == sum;
        };
        if (bytes.size() == work_.block(index).size() && std::ranges::any_of(copies, has_sum) &&
            std::ranges::count(findings.bad, index, &iron::BadBlock::index) == 0) {
            work_.supply(index, bytes);
            findings.bad.push_back({index, iron::Symptom::mismatch, iron::Outcome::rebuilt});
        }
    }
    std::ranges::copy(work_.examine(is_whole ? work_.all() : blocks, copies, response_.redundancy),
                      std::back_inserter(findings.bad));
    if (!is_whole) {
        return findings;
    }
    Blocks lost;
    for (const iron::BadBlock& bad : findings.bad) {
        lost[bad.index] = bad.outcome == iron::Outcome::propagated;
    }
    findings.wrong_parity = work_.with_wrong_parity(work_.all() & ~work_.groups_of(lost));
    // What is in doubt is not given a checksum, since the cause may pass.
    for (size_t index = 0; !are_sound && lost.none() && index < work_.shape().blocks(); ++index) {
        findings.sums.push_back(work_.sum_of(index));
    }
    findings.has_bad_header =
        segment_ == 0 &&
        (!read_header_at(seal_, 0, response_.retries) ||
         !read_header_at(seal_, Layout(header_).spare_header(), response_.retries));
    return findings;
}

void Seal::mend_seal(const Findings& findings) {
    if (!findings.sums.empty()) {
        write_sums(segment_, findings.sums);
    }
    work_.write_parity(findings.wrong_parity);
    if (findings.has_bad_header) {
        write_headers();
    }
    seal_.flush();
}

}  // namespace qufs::integrity
