// SPDX-License-Identifier: GPL-2.0-only
// QUFS_FUZZ names the target. With QUFS_FUZZ_SEEDS, its seeds are first put in that directory.
#include <fmt/core.h>

#include <algorithm>

#include "io/file.hpp"
#include "target.hpp"

namespace {

const qufs::fuzz::Target* chosen = nullptr;

}  // namespace

extern "C" int LLVMFuzzerInitialize(int* /*count*/, char*** /*arguments*/) {
    const char* name = std::getenv("QUFS_FUZZ");
    const auto& targets = qufs::fuzz::targets();
    const auto found = std::find_if(targets.begin(), targets.end(), [&](const auto& target) {
        return name != nullptr && target.name == name;
    });
    if (found == targets.end()) {
        for (const qufs::fuzz::Target& target : targets) {
            fmt::print("{}\n", target.name);
        }
        std::exit(name == nullptr ? EXIT_SUCCESS : EXIT_FAILURE);
    }
    chosen = &*found;
    const char* directory = std::getenv("QUFS_FUZZ_SEEDS");
    int number = 0;
    for (const std::string& seed : directory != nullptr ? chosen->seeds() : qufs::fuzz::Inputs()) {
        const std::string path = fmt::format("{}/seed-{}", directory, ++number);
        qufs::write_all(qufs::open_at(AT_FDCWD, path, O_WRONLY | O_CREAT | O_TRUNC, 0644).get(),
                        seed, path);
    }
    return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const char* bytes, size_t size) {
    std::ignore = chosen->accepts({bytes, size});
    return 0;
}
