// SPDX-License-Identifier: GPL-2.0-only
#include "service/narrowing.hpp"

#include <sys/stat.h>

#include <catch2/catch.hpp>

using namespace qufs;

namespace {

constexpr uint32_t kOwner = 1000;

history::Entry entry(const std::string& name, uint32_t mode, uint32_t uid = kOwner) {
    history::Entry made;
    made.name = name;
    made.attributes.mode = mode;
    made.attributes.uid = uid;
    made.attributes.xattrs_known = true;
    return made;
}

// The mode and owner that a clone gives /open/file, which was 0664, and is now at the end of this.
std::pair<uint32_t, uint32_t> narrowed(const history::Entry& folder, const history::Entry& file) {
    const history::Entry root = entry("", S_IFDIR | 0755);
    const history::Trail then{root, entry("open", S_IFDIR | 0755), entry("file", S_IFREG | 0664)};
    const history::Trail heir{root, folder, file};
    history::Attributes attributes = then.back().attributes;
    service::narrow(attributes, then, {&heir, 1});
    return {attributes.mode & ALLPERMS, attributes.uid};
}

}  // namespace

TEST_CASE("a clone lets nobody read a file that has since been closed to them") {
    using Result = std::pair<uint32_t, uint32_t>;
    const history::Entry open = entry("open", S_IFDIR | 0755);
    const history::Entry file = entry("file", S_IFREG | 0664);
    CHECK(narrowed(open, file) == Result{0664, kOwner});
    CHECK(narrowed(open, entry("file", S_IFREG | 0777)) == Result{0664, kOwner});
    CHECK(narrowed(open, entry("file", S_IFREG | 0640)) == Result{0660, kOwner});
    CHECK(narrowed(open, entry("file", S_IFREG | 0600, kOwner + 1)) == Result{0600, 0});
    CHECK(narrowed(entry("elsewhere", S_IFDIR | 0755), file) == Result{0664, kOwner});
    CHECK(narrowed(entry("private", S_IFDIR | 0700), file) == Result{0600, kOwner});
    CHECK(narrowed(entry("another's", S_IFDIR | 0700, kOwner + 1), file) == Result{0600, 0});
}
