// SPDX-License-Identifier: GPL-2.0-only
// The arguments for ffmpeg. Each throws Withhold for an input that is plainly not what it takes.
#pragma once

#include "media/probe.hpp"

namespace qufs::plugin::media {

using Arguments = std::vector<std::string>;

struct Encoding {
    std::string format = "mp4";  // also the name's ending; or "original"
    unsigned height = 0;         // at most; 0 for any
    unsigned kilobits = 0;       // of video each second, at most; 0 for any

    // For a generator's argument.
    [[nodiscard]] std::string text() const;
    [[nodiscard]] static Encoding parse(const std::string& text);
    // Whether a file of this name needs no converting.
    [[nodiscard]] bool is_met_by(const char* name) const;
};

// To WAV, with the tags that it has room for.
[[nodiscard]] Arguments decode_audio(const Job& job);
// The first video stream, turned upright, and all audio streams, with tags and chapters.
[[nodiscard]] Arguments encode_video(const Job& job, const Encoding& encoding);

}  // namespace qufs::plugin::media
