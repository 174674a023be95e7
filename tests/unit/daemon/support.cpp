// SPDX-License-Identifier: GPL-2.0-only
#include "support.hpp"

#include <algorithm>

#include "io/file.hpp"

namespace qufs::test {

Scratch::Scratch() {
    std::string pattern = std::filesystem::temp_directory_path() / "qufs-test-XXXXXX";
    if (::mkdtemp(pattern.data()) == nullptr) {
        throw_errno("cannot make a temporary directory");
    }
    path_ = pattern;
    descriptor_ = open_at(AT_FDCWD, pattern, O_RDONLY | O_DIRECTORY);
}

Scratch::~Scratch() {
    std::error_code ignored;
    std::filesystem::remove_all(path_, ignored);
}

Fd Scratch::open(const std::string& name) const {
    return open_at(fd(), name, O_PATH);
}

void Scratch::write(const std::string& name, const std::string& bytes) const {
    std::filesystem::create_directories((path_ / name).parent_path());
    write_all(open_at(fd(), name, O_WRONLY | O_CREAT | O_TRUNC, 0644).get(), bytes, name);
}

std::string Scratch::read(const std::string& name) const {
    return read_all(open_at(fd(), name, O_RDONLY).get(), SIZE_MAX, name);
}

Strings Scratch::list(const std::string& name) const {
    Strings names;
    for (const DirectoryEntry& entry : list_directory(open(name).get())) {
        names.push_back(entry.name);
    }
    std::ranges::sort(names);
    return names;
}

Error error_of(const std::function<void()>& function) {
    try {
        function();
    } catch (const Error& error) {
        return error;
    }
    return {0, "no error"};
}

}  // namespace qufs::test
