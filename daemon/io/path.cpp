// SPDX-License-Identifier: GPL-2.0-only
#include "io/path.hpp"

#include "io/file.hpp"

namespace qufs {

bool is_within(std::string_view path, std::string_view directory) {
    return path.starts_with(directory) &&
           (directory == "/" || path.size() == directory.size() || path[directory.size()] == '/');
}

std::string join_path(std::string_view directory, std::string_view name) {
    std::string path(directory);
    if (!path.ends_with('/') && !name.empty()) {
        path += '/';
    }
    return path.append(name);
}

PathParts split_path(std::string_view path) {
    while (path.size() > 1 && path.ends_with('/')) {
        path.remove_suffix(1);
    }
    const size_t slash = path.rfind('/');
    if (slash == std::string_view::npos) {
        return {".", std::string(path)};
    }
    return {std::string(path.substr(0, slash == 0 ? 1 : slash)),
            std::string(path.substr(slash + 1))};
}

std::string real_path(const std::string& path) {
    return path_of(open_at(AT_FDCWD, path, O_PATH).get());
}

std::string install_prefix() {
    return split_path(split_path(real_path("/proc/self/exe")).directory).directory;
}

}  // namespace qufs
