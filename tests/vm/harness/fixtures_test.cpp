// SPDX-License-Identifier: GPL-2.0-only
#include <linux/magic.h>
#include <sys/vfs.h>

#include <map>

#include "io/error.hpp"
#include "support/guest.hpp"

namespace qufs::test {

TEST_CASE("a lower is an empty file system of the type asked for") {
    const std::map<LowerType, long> magic{{LowerType::ext4, EXT4_SUPER_MAGIC},
                                          {LowerType::xfs, XFS_SUPER_MAGIC},
                                          {LowerType::btrfs, BTRFS_SUPER_MAGIC},
                                          {LowerType::tmpfs, TMPFS_MAGIC}};
    const Lower lower(GENERATE(from_range(all_lower_types)));
    struct statfs status {};
    REQUIRE(::statfs(lower.path().c_str(), &status) == 0);
    CHECK(status.f_type == magic.at(lower.type()));
    CHECK(list_names(lower.path()).empty());
}

TEST_CASE("the bare lower stays visible, wherever the mount is") {
    const Lower lower(LowerType::tmpfs);
    const Mount mount(lower, GENERATE(Placement::elsewhere, Placement::over_source));
    write_file(mount / "notes", "text");
    CHECK(read_file(lower / "notes") == "text");
    struct statfs status {};
    REQUIRE(::statfs(lower.path().c_str(), &status) == 0);
    CHECK(status.f_type == TMPFS_MAGIC);
}

TEST_CASE("the users are those of the guest's own accounts") {
    const User user = GENERATE(trusted_user, guest_user, member_user);
    CHECK(must_run({"id"}, {.user = user}) == must_run({"id", user.name}));
}

TEST_CASE("acting as a user gives up root's rights") {
    const Path secret = scratch_directory() / "secret";
    write_file(secret, "text", 0600);
    const auto error = [&] { return error_of(::access(secret.c_str(), R_OK)); };
    CHECK(as_user(guest_user, error) == EACCES);
    CHECK_THROWS_AS(as_user(guest_user, [&] { return read_file(secret); }), Error);
    {
        const ActingAs guest(guest_user);
        CHECK_THROWS_AS(read_file(secret), Error);
    }
    CHECK(read_file(secret) == "text");
}

TEST_CASE("a program's input, output and status are its own") {
    const Outcome outcome = run({"sh", "-c", "cat; echo $WORD >&2; exit 3"},
                                {.input = "in", .environment = {"WORD=err"}});
    CHECK(outcome.status == 3);
    CHECK(outcome.out == "in");
    CHECK(outcome.err == "err\n");
    CHECK_THROWS_AS(shell("false | true"), Error);
}

}  // namespace qufs::test
