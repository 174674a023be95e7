// SPDX-License-Identifier: GPL-2.0-only
// What a media file's headers say of it, whatever it is called.
#pragma once

#include <optional>
#include <qufs/policy.hpp>

#include "media/source.hpp"

namespace qufs::plugin::media {

enum class Format : std::uint8_t { kUnknown, kMp3, kFlac, kOgg, kWave, kAvi, kMp4, kMatroska };

struct Media {
    Format format = Format::kUnknown;
    std::optional<double> bytes_per_second{};  // on average
    bool is_cut_short = false;
    unsigned sample_bits = 16;
};

// Of the first representation, and of the input.
[[nodiscard]] Media probe(const Call& call);
[[nodiscard]] Media probe(const Job& job);

// Whether the first representation is cut short, or is not the media that its name promises.
[[nodiscard]] bool is_broken(const Call& call);

// audio.cpp: MP3, FLAC and Ogg, after any ID3 tag.
[[nodiscard]] Media probe_audio(Source& source);

[[nodiscard]] inline std::optional<double> rate_of(std::uint64_t bytes, double seconds) {
    return seconds > 0 ? std::optional(static_cast<double>(bytes) / seconds) : std::nullopt;
}

}  // namespace qufs::plugin::media
