// SPDX-License-Identifier: GPL-2.0-only
#include "media/pictures.hpp"

#include <cstdio>
#include <cstdlib>
#include <random>
#include <vector>

// It needs <cstdio> first.
#include <jpeglib.h>

namespace qufs::test {
namespace {

using namespace std::string_literals;

constexpr unsigned kWidth = 640;
constexpr unsigned kHeight = 480;

std::string segment(char marker, const std::string& contents) {
    const std::size_t length = contents.size() + 2;
    return std::string{'\xff', marker, static_cast<char>(length >> 8U), static_cast<char>(length)} +
           contents;
}

}  // namespace

// One entry: orientation, 6.
std::string exif_segment() {
    return segment('\xe1',
                   "Exif\0\0MM\0*\0\0\0\x08\0\x01\x01\x12\0\x03\0\0\0\x01\0\x06\0\0\0\0\0\0"s);
}

std::string make_jpeg(unsigned seed, JpegKind kind) {
    jpeg_compress_struct codec{};
    jpeg_error_mgr errors{};
    codec.err = jpeg_std_error(&errors);
    jpeg_create_compress(&codec);
    unsigned char* bytes = nullptr;
    unsigned long size = 0;
    jpeg_mem_dest(&codec, &bytes, &size);
    codec.image_width = kWidth;
    codec.image_height = kHeight;
    codec.input_components = kind == JpegKind::grey ? 1 : kind == JpegKind::cmyk ? 4 : 3;
    codec.in_color_space = kind == JpegKind::grey   ? JCS_GRAYSCALE
                           : kind == JpegKind::cmyk ? JCS_CMYK
                                                    : JCS_RGB;
    jpeg_set_defaults(&codec);
    jpeg_set_quality(&codec, 98, TRUE);
    if (kind == JpegKind::progressive) {
        jpeg_simple_progression(&codec);
    }
    jpeg_start_compress(&codec, TRUE);
    std::minstd_rand random(seed);
    std::vector<JSAMPLE> row(std::size_t{kWidth} * codec.input_components);
    for (unsigned y = 0; y < kHeight; ++y) {
        for (std::size_t at = 0; at < row.size(); ++at) {
            const std::size_t x = at / codec.input_components;
            row[at] = (at % codec.input_components == 0 ? x : y) / 4 + random() % 64;
        }
        JSAMPROW pointer = row.data();
        jpeg_write_scanlines(&codec, &pointer, 1);
    }
    jpeg_finish_compress(&codec);
    jpeg_destroy_compress(&codec);
    std::string file(reinterpret_cast<char*>(bytes), size);
    std::free(bytes);
    return file.insert(2, exif_segment() + segment('\xfe', kComment));
}

std::string with_comment(const std::string& jpeg, const std::string& comment) {
    const std::size_t start = jpeg.find(exif_segment()) + exif_segment().size();
    const auto byte = [&](std::size_t at) { return static_cast<unsigned char>(jpeg[start + at]); };
    return std::string(jpeg).replace(start, 2 + byte(2) * std::size_t{256} + byte(3),
                                     segment('\xfe', comment));
}

}  // namespace qufs::test
