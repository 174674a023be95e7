// SPDX-License-Identifier: GPL-2.0-only
#include "media/transcode.hpp"

#include <fmt/core.h>

#include "io/text.hpp"

namespace qufs::plugin::media {
namespace {

// Formats that only point to other files, such as playlists, are left out.
constexpr const char* kVideoFormats = "mov,matroska,avi,mpeg,mpegts,flv,asf,ogg,dv,mxf,ty";
constexpr const char* kAudioFormats = "mp3,flac,ogg,mov,aac,matroska,asf,wv,ape";

void append(Arguments& arguments, std::string_view words) {
    for (const std::string_view word : split(words, " ")) {
        arguments.emplace_back(word);
    }
}

Arguments begin(const Media& media, const char* formats) {
    if (media.is_cut_short) {
        throw Withhold("it is cut short");
    }
    Arguments arguments;
    append(arguments, fmt::format("-nostdin -v error -xerror -y -protocol_whitelist file "
                                  "-format_whitelist {} -i " QUFS_PROGRAM_INPUT
                                  " -map_metadata 0 -fflags +bitexact",
                                  formats));
    return arguments;
}

}  // namespace

std::string Encoding::text() const {
    return format + (height != 0 ? fmt::format(" {}p", height) : "") +
           (kilobits != 0 ? fmt::format(" {}k", kilobits) : "");
}

Encoding Encoding::parse(const std::string& text) {
    const auto words = split(text, " ");
    Encoding encoding{std::string(words.at(0))};
    for (const std::string_view word : std::span(words).subspan(1)) {
        (word.ends_with('p') ? encoding.height : encoding.kilobits) =
            parse_number<unsigned>(word.substr(0, word.size() - 1)).value();
    }
    return encoding;
}

bool Encoding::is_met_by(const char* name) const {
    return height == 0 && kilobits == 0 && matches("*." + format, name, FNM_CASEFOLD);
}

Arguments decode_audio(const Job& job) {
    const Media media = probe(job);
    Arguments arguments = begin(media, kAudioFormats);
    if (media.format == Format::kOgg) {
        append(arguments, "-map_metadata 0:s:a:0");  // it tags the stream, not the file
    }
    append(arguments,
           fmt::format("-map 0:a:0 -c:a pcm_s{}le -rf64 auto -f wav " QUFS_PROGRAM_OUTPUT,
                       std::clamp((media.sample_bits + 7) / 8 * 8, 16U, 32U)));
    return arguments;
}

Arguments encode_video(const Job& job, const Encoding& encoding) {
    Arguments arguments = begin(probe(job), kVideoFormats);
    // Both sides must be even. Rotation has been applied by now, so the height is the one seen.
    const std::string height =
        encoding.height != 0 ? fmt::format("min(ih\\,{})", encoding.height) : "ih";
    append(arguments,
           fmt::format("-map 0:V:0 -map 0:a? -vf scale=-2:trunc({}/2)*2 -pix_fmt yuv420p "
                       "-fps_mode vfr",
                       height));
    if (encoding.format == "webm") {
        append(arguments,
               fmt::format("-c:v libvpx-vp9 -crf 32 -b:v {}k -cpu-used 4 -row-mt 1 "
                           "-c:a libopus -af aformat=channel_layouts=7.1|5.1|stereo|mono -f webm",
                           encoding.kilobits));
    } else {
        append(arguments, "-c:v libx264 -preset veryfast -crf 22 -c:a aac");
        if (encoding.kilobits != 0) {
            append(arguments, fmt::format("-maxrate {}k -bufsize {}k", encoding.kilobits,
                                          2 * encoding.kilobits));
        }
        append(arguments, encoding.format == "mkv" ? "-f matroska" : "-movflags +faststart -f mp4");
    }
    arguments.emplace_back(QUFS_PROGRAM_OUTPUT);
    return arguments;
}

}  // namespace qufs::plugin::media
