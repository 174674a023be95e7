// SPDX-License-Identifier: GPL-2.0-only
#include "samples.hpp"

#include <fmt/format.h>

#include "io/error.hpp"

namespace qufs::bench {

void add_rule(const Stack& top, const Path& directory, const std::string& glob, Content content) {
    top.mount().qufs({"rule", "add", directory, glob, "redact",
                      content == Content::stored ? "trust-user=trusted" : "trust-user=root"});
}

void make_explicit(const Path& stem) {
    const Path container = stem.native() + ".quFile";
    std::filesystem::create_directories(container);
    test::write_file(container / "full", secret);
    test::write_file(container / "masked", redacted);
    test::write_file(container / ".policy",
                     "version = 1\npolicy = 'select'\n[settings]\n"
                     "case = ['user=trusted file=full name={stem}.env',\n"
                     "        'file=masked name={stem}.env edit=refuse']\n");
}

void expect_bytes(const Path& path, std::string_view bytes) {
    if (test::read_file(path) != bytes) {
        throw Error(EIO, path.native() + " has the wrong contents");
    }
}

void expect_no_upcall(const Stack& top, std::uint64_t count) {
    if (const std::uint64_t made = top.mount().upcalls() - count) {
        throw Error(EIO, fmt::format("operations that should be warm made {} upcalls", made));
    }
}

}  // namespace qufs::bench
