// SPDX-License-Identifier: GPL-2.0-only
// The containers that hold audio or video: MP4, Matroska and RIFF.
#include "media/probe.hpp"

#include <array>
#include <bit>

namespace qufs::plugin::media {
namespace {

constexpr int kElementsMax = 64;  // that are looked at on one level

double movie_seconds(Source& source, std::uint64_t offset, std::uint64_t end) {
    for (int box = 0; box < kElementsMax && offset + 8 <= end; ++box) {
        if (source.has(offset + 4, "mvhd")) {
            const bool is_wide = source.big(offset + 8, 1) == 1;
            const auto scale = static_cast<double>(source.big(offset + (is_wide ? 28 : 20), 4));
            const auto length = source.big(offset + (is_wide ? 32 : 24), is_wide ? 8 : 4);
            return scale > 0 ? static_cast<double>(length) / scale : 0;
        }
        offset += std::max<std::uint64_t>(source.big(offset, 4), 8);
    }
    return 0;
}

Media probe_mp4(Source& source) {
    Media media{.format = Format::kMp4, .is_cut_short = true};
    std::uint64_t offset = 0;
    for (int box = 0; box < kElementsMax && offset + 8 <= source.size(); ++box) {
        std::uint64_t size = source.big(offset, 4);
        if (size < 2) {
            size = size == 0 ? source.size() - offset : source.big(offset + 8, 8);
        }
        const bool is_index = source.has(offset + 4, "moov");
        if (size < 8 || size > source.size() - offset) {
            // Some cameras leave bytes of their own after the last box.
            media.is_cut_short |= is_index || source.has(offset + 4, "mdat");
            break;
        }
        if (is_index) {
            media.is_cut_short = false;
            media.bytes_per_second =
                rate_of(source.size(), movie_seconds(source, offset + 8, offset + size));
        }
        offset += size;
    }
    return media;
}

struct Element {
    std::uint64_t id;
    std::uint64_t start;  // of its contents
    std::uint64_t size;   // 0 if it is not given
};

// An id and a size, whose first bytes each say how long they are.
Element element_at(Source& source, std::uint64_t offset) {
    const auto length_at = [&](std::uint64_t at) {
        return std::min(std::countl_zero(static_cast<std::uint8_t>(source.big(at, 1))) + 1, 8);
    };
    const int id_length = length_at(offset);
    const int size_length = length_at(offset + id_length);
    const std::uint64_t mask = (std::uint64_t{1} << (7U * size_length)) - 1;
    const std::uint64_t size = source.big(offset + id_length, size_length) & mask;
    return {source.big(offset, id_length), offset + id_length + size_length,
            size == mask ? 0 : size};
}

std::optional<Element> find_element(Source& source, std::uint64_t offset, std::uint64_t end,
                                    std::uint64_t id) {
    for (int count = 0; count < kElementsMax && offset < end; ++count) {
        const Element element = element_at(source, offset);
        if (element.id == id) {
            return element;
        }
        offset = element.start + element.size;
    }
    return std::nullopt;
}

Media probe_matroska(Source& source) {
    constexpr std::uint64_t kSegment = 0x18538067;
    constexpr std::uint64_t kInformation = 0x1549a966;
    constexpr std::uint64_t kScale = 0x2ad7b1;
    constexpr std::uint64_t kDuration = 0x4489;
    const auto segment = find_element(source, 0, source.size(), kSegment);
    const auto facts =
        segment ? find_element(source, segment->start, source.size(), kInformation) : std::nullopt;
    Media media{.format = Format::kMatroska,
                .is_cut_short = !segment || segment->start + segment->size > source.size()};
    if (!facts) {
        return media;
    }
    const auto scale = find_element(source, facts->start, facts->start + facts->size, kScale);
    const auto length = find_element(source, facts->start, facts->start + facts->size, kDuration);
    if (length && (length->size == 4 || length->size == 8)) {
        const std::uint64_t bits = source.big(length->start, length->size);
        const double ticks = length->size == 8
                                 ? std::bit_cast<double>(bits)
                                 : std::bit_cast<float>(static_cast<std::uint32_t>(bits));
        const double tick_ns = scale && scale->size <= 8
                                   ? static_cast<double>(source.big(scale->start, scale->size))
                                   : 1e6;
        media.bytes_per_second = rate_of(source.size(), ticks * tick_ns / 1e9);
    }
    return media;
}

// The header of a long AVI counts only the frames of its first part, which is as long as it says.
Media probe_riff(Source& source) {
    const std::uint64_t size = source.little(4, 4) + 8;
    const bool is_cut_short = size > source.size() && size < UINT32_MAX;
    if (source.has(8, "AVI ")) {
        const double seconds =
            static_cast<double>(source.little(32, 4) * source.little(48, 4)) / 1e6;
        return {Format::kAvi, rate_of(std::min(size, source.size()), seconds), is_cut_short};
    }
    if (!source.has(8, "WAVE")) {
        return {};
    }
    std::uint64_t offset = 12;
    for (int chunk = 0; chunk < kElementsMax && !source.has(offset, "fmt "); ++chunk) {
        offset += 8 + (source.little(offset + 4, 4) + 1) / 2 * 2;
    }
    return {Format::kWave, rate_of(source.little(offset + 16, 4), 1), is_cut_short};
}

Media probe(Source source) {
    if (source.has(0, "RIFF") || source.has(0, "RF64")) {
        return probe_riff(source);
    }
    if (source.has(0, "\x1a\x45\xdf\xa3")) {
        return probe_matroska(source);
    }
    for (const char* box : {"ftyp", "moov", "mdat", "wide", "free", "skip"}) {
        if (source.has(4, box)) {
            return probe_mp4(source);
        }
    }
    return probe_audio(source);
}

}  // namespace

Media probe(const Call& call) {
    return probe(Source(call.file_size(0),
                        [&](auto offset, auto length) { return call.read(0, offset, length); }));
}

Media probe(const Job& job) {
    return probe(
        Source(job.input_size, [&](auto offset, auto length) { return job.read(offset, length); }));
}

bool is_broken(const Call& call) {
    constexpr std::array kKnown{"*.mp4", "*.m4v", "*.mov", "*.3gp", "*.mkv", "*.webm", "*.avi"};
    const Media media = probe(call);
    return media.is_cut_short ||
           (media.format == Format::kUnknown && std::ranges::any_of(kKnown, [&](const char* glob) {
                return matches(glob, call.representations()[0], FNM_CASEFOLD);
            }));
}

}  // namespace qufs::plugin::media
