// SPDX-License-Identifier: GPL-2.0-only
// mount.qufs: the helper that mount(8) runs. Its arguments and exit statuses are mount(8)'s.
#include <fmt/core.h>
#include <getopt.h>

#include <array>
#include <span>

#include "io/error.hpp"
#include "mount/mount.hpp"

namespace {

constexpr int kExitUsage = 1;
constexpr int kExitMountFailure = 32;

constexpr const char* kUsage =
    "usage: mount.qufs SOURCE TARGET [-fnrsvw] [-o OPTIONS]\n"
    "Options: history=on|off, durability=relaxed|strict, store=PATH, cache=DIR, views=all|admin,\n"
    "remount, and flags such as ro.\n"
    "\nexample: mount -t qufs /srv/work /srv/work\n";

}  // namespace

int main(int argc, char** argv) {
    constexpr std::array<option, 2> kLongOptions{{{"help", no_argument, nullptr, 'h'}, {}}};
    std::string option_list;
    bool fake = false;
    int letter = 0;
    while ((letter = ::getopt_long(argc, argv, "fhnrsvwo:t:", kLongOptions.data(), nullptr)) >= 0) {
        switch (letter) {
            case 'o':
                option_list += std::string(",") + optarg;
                break;
            case 'r':
                option_list += ",ro";
                break;
            case 'w':
                option_list += ",rw";
                break;
            case 'f':
                fake = true;
                break;
            case 'h':
                fmt::print("{}", kUsage);
                return 0;
            case '?':
                fmt::print(stderr, "{}", kUsage);
                return kExitUsage;
            default:
                break;
        }
    }

    const std::span<char*> paths(argv + optind, argv + argc);
    int failure = kExitUsage;
    try {
        const qufs::mount::Options options = qufs::mount::parse_options(option_list);
        if (paths.size() != 2 && !(options.remount && paths.size() == 1)) {
            fmt::print(stderr, "{}", kUsage);
            return kExitUsage;
        }
        failure = kExitMountFailure;
        if (fake) {
            return 0;
        }
        if (options.remount) {
            qufs::mount::remount(paths.back(), options);
        } else {
            qufs::mount::mount(paths.front(), paths.back(), options);
        }
        return 0;
    } catch (const std::exception& error) {
        fmt::print(stderr, "mount.qufs: {}\n", error.what());
        return failure;
    }
}
