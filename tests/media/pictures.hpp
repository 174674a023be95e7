// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <string>

namespace qufs::test {

enum class JpegKind { colour, progressive, grey, cmyk };

// A photo of 640 by 480 pixels and some 250 KB, with Exif that says to turn it, and a comment.
std::string make_jpeg(unsigned seed = 1, JpegKind kind = JpegKind::colour);

// The bytes of its Exif segment, and of its comment.
std::string exif_segment();
inline constexpr const char* kComment = "taken at noon";

// With another comment, as a tool that knows nothing of the picture would write it.
std::string with_comment(const std::string& jpeg, const std::string& comment);

}  // namespace qufs::test
