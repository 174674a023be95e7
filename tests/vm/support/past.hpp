// SPDX-License-Identifier: GPL-2.0-only
// Reading history through the views, which starts no process.
#pragma once

#include "support/mount.hpp"
#include "support/picture.hpp"

namespace qufs::test {

// The real-time clock, in nanoseconds.
std::int64_t now_ns();

// The view of a directory as it was at that time.
Path view_at(const Path& directory, std::int64_t time_ns);

// The path of a file's version, from 1.
Path version_path(const Path& file, std::size_t number);

// Oldest first.
std::vector<Digest> version_digests(const Path& file, Depth depth = Depth::whole);

using Texts = std::vector<std::string>;

inline constexpr const char* kLost = "(lost)";

// Oldest first, with kLost for a version that gives EIO.
Texts version_texts(const Path& file);

// Remembers how directories looked in the lower, and checks that the time views show the same.
class Timeline {
  public:
    Timeline(const Lower& lower, const Mount& mount, Depth depth = Depth::whole)
        : lower_(lower.path()), mount_(mount.path()), depth_(depth) {}

    // The directory is relative to the root. No file in it may be in the middle of an edit.
    void mark(const Path& directory, std::string label);

    // One assertion for each mark.
    void check() const;

  private:
    struct Mark {
        Path directory;
        std::string label;
        std::int64_t time_ns;
        Picture picture;
    };

    Path lower_;
    Path mount_;
    Depth depth_;
    std::vector<Mark> marks_;
};

}  // namespace qufs::test
