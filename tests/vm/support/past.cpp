// SPDX-License-Identifier: GPL-2.0-only
#include "support/past.hpp"

#include <unistd.h>

#include "io/error.hpp"
#include "service/history_protocol.hpp"
#include "support/debug_kernel.hpp"

namespace qufs::test {
namespace {

std::vector<Path> version_paths(const Path& file) {
    std::vector<Path> paths;
    for (;;) {
        Path path = version_path(file, paths.size() + 1);
        if (const int error = error_of(::access(path.c_str(), F_OK)); error == ENOENT) {
            return paths;
        } else if (error != 0) {
            throw_errno("find " + path.native(), error);
        }
        paths.push_back(std::move(path));
    }
}

}  // namespace

std::int64_t now_ns() {
    return std::chrono::nanoseconds(std::chrono::system_clock::now().time_since_epoch()).count();
}

Path view_at(const Path& directory, std::int64_t time_ns) {
    return directory / (".quFile." + service::at_word(time_ns));
}

Path version_path(const Path& file, std::size_t number) {
    return Path(file.native() + ".quFile.versions") / std::to_string(number);
}

std::vector<Digest> version_digests(const Path& file, Depth depth) {
    std::vector<Digest> digests;
    for (const Path& path : version_paths(file)) {
        digests.push_back(read_digest(path, depth));
    }
    return digests;
}

Texts version_texts(const Path& file) {
    Texts texts;
    for (const Path& path : version_paths(file)) {
        texts.push_back(read_digest(path).error == EIO ? kLost : read_file(path));
    }
    return texts;
}

void Timeline::mark(const Path& directory, std::string label) {
    marks_.push_back(
        {directory, std::move(label), now_ns(), take_picture(lower_ / directory, depth_)});
}

void Timeline::check() const {
    for (std::size_t index = 0; index < marks_.size(); index += loop_stride()) {
        const Mark& mark = marks_[index];
        const Path view = view_at(mount_, mark.time_ns) / mark.directory;
        const std::string found = difference(mark.picture, take_picture(view, depth_));
        if (found.empty()) {
            record_success();
        } else {
            record_failure(view.native() + ", " + mark.label + ":\n" + found);
        }
    }
}

}  // namespace qufs::test
