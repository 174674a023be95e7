// SPDX-License-Identifier: GPL-2.0-only
#include <array>

#include "media/probe.hpp"

namespace qufs::plugin::media {
namespace {

struct Frame {
    unsigned kilobits;
    unsigned sample_rate;
    unsigned samples;
    unsigned bytes;
    unsigned side_bytes;  // between its header and its data
};

std::uint64_t skip_tags(Source& source) {
    constexpr int kTagsMax = 4;
    std::uint64_t offset = 0;
    for (int tag = 0; tag < kTagsMax && source.has(offset, "ID3"); ++tag) {
        std::uint64_t size = 0;
        for (const char byte : source.bytes(offset + 6, 4)) {
            size = size << 7U | (static_cast<unsigned char>(byte) & 0x7fU);
        }
        const bool has_footer = (source.big(offset + 5, 1) & 0x10U) != 0;
        offset += size + (has_footer ? 20 : 10);
    }
    return offset;
}

// Of layer III.
std::optional<Frame> frame_at(Source& source, std::uint64_t offset) {
    constexpr std::array<unsigned, 15> kFirst{0,   32,  40,  48,  56,  64,  80, 96,
                                              112, 128, 160, 192, 224, 256, 320};
    constexpr std::array<unsigned, 15> kLater{0,  8,  16, 24,  32,  40,  48, 56,
                                              64, 80, 96, 112, 128, 144, 160};
    constexpr std::array<unsigned, 3> kRates{44100, 48000, 32000};
    const auto header = static_cast<unsigned>(source.big(offset, 4));
    const unsigned version = header >> 19U & 3U;  // 3, 2 and 0 are MPEG 1, 2 and 2.5
    const unsigned speed = header >> 12U & 15U;
    const unsigned rate = header >> 10U & 3U;
    if ((header & 0xffe60000U) != 0xffe20000U || version == 1 || speed % 15 == 0 || rate == 3) {
        return std::nullopt;
    }
    const bool is_first = version == 3;
    const bool is_mono = (header >> 6U & 3U) == 3;
    Frame frame{.kilobits = (is_first ? kFirst : kLater).at(speed),
                .sample_rate = kRates.at(rate) >> (version == 0 ? 2 : 3 - version),
                .samples = is_first ? 1152U : 576U,
                .bytes = header >> 9U & 1U,
                .side_bytes = is_first ? (is_mono ? 17U : 32U) : (is_mono ? 9U : 17U)};
    frame.bytes += frame.samples / 8 * frame.kilobits * 1000 / frame.sample_rate;
    return frame;
}

// A file whose bit rate varies has its totals in its first frame.
Media describe_mp3(Source& source, std::uint64_t start, const Frame& frame) {
    Media media{Format::kMp3, frame.kilobits * 1000.0 / 8};
    const std::uint64_t xing = start + 4 + frame.side_bytes;
    std::uint64_t frames = 0;
    std::uint64_t bytes = 0;
    if ((source.has(xing, "Xing") || source.has(xing, "Info")) &&
        (source.big(xing + 4, 4) & 1U) != 0) {
        frames = source.big(xing + 8, 4);
        bytes = (source.big(xing + 4, 4) & 2U) != 0 ? source.big(xing + 12, 4) : 0;
    } else if (source.has(start + 36, "VBRI")) {
        bytes = source.big(start + 46, 4);
        frames = source.big(start + 50, 4);
    }
    // Some encoders count the tag as well.
    media.is_cut_short = bytes > source.size();
    if (frames != 0) {
        media.bytes_per_second =
            rate_of(bytes != 0 ? bytes : source.size() - start,
                    static_cast<double>(frames) * frame.samples / frame.sample_rate);
    }
    return media;
}

Media probe_mp3(Source& source, std::uint64_t start) {
    constexpr std::uint64_t kPaddingMax = 2000;
    for (std::uint64_t offset = start; offset < start + kPaddingMax; ++offset) {
        const std::optional<Frame> frame = frame_at(source, offset);
        if (frame && frame_at(source, offset + frame->bytes)) {
            return describe_mp3(source, offset, *frame);
        }
        if (source.big(offset, 1) != 0) {
            break;
        }
    }
    return {};
}

Media probe_flac(Source& source, std::uint64_t start) {
    const std::uint64_t packed = source.big(start + 18, 8);
    const auto sample_rate = static_cast<double>(packed >> 44U);
    const auto samples = static_cast<double>(packed & ((std::uint64_t{1} << 36U) - 1));
    return {.format = Format::kFlac,
            .bytes_per_second = rate_of(source.size(), sample_rate > 0 ? samples / sample_rate : 0),
            .sample_bits = static_cast<unsigned>(packed >> 36U & 31U) + 1};
}

// Its length is the position of the first stream's last page.
Media probe_ogg(Source& source) {
    constexpr std::uint32_t kTailBytes = 16384;
    const std::uint64_t packet = 27 + source.big(26, 1);
    const std::string stream = source.bytes(14, 4);
    double sample_rate = 0;
    if (source.has(packet, "OpusHead")) {
        sample_rate = 48000;
    } else if (source.has(packet, "\x01vorbis")) {
        sample_rate = static_cast<double>(source.little(packet + 12, 4));
    }
    const std::uint64_t start = source.size() - std::min<std::uint64_t>(source.size(), kTailBytes);
    const std::size_t last = source.bytes(start, kTailBytes).rfind("OggS");
    if (sample_rate == 0 || last == std::string::npos || !source.has(start + last + 14, stream)) {
        return {Format::kOgg};
    }
    return {Format::kOgg,
            rate_of(source.size(),
                    static_cast<double>(source.little(start + last + 6, 8)) / sample_rate)};
}

}  // namespace

Media probe_audio(Source& source) {
    if (source.has(0, "OggS")) {
        return probe_ogg(source);
    }
    const std::uint64_t start = skip_tags(source);
    return source.has(start, "fLaC") ? probe_flac(source, start) : probe_mp3(source, start);
}

}  // namespace qufs::plugin::media
