// SPDX-License-Identifier: GPL-2.0-only
// Allocation failures during file operations. The lower is tmpfs, because a journalling file system
// may answer one of its own by shutting down.
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/xattr.h>

#include "faults/sweep.hpp"
#include "io/error.hpp"
#include "io/file.hpp"
#include "support/guest.hpp"

namespace qufs::test {
namespace {

namespace fs = std::filesystem;

const std::string secret = "TOKEN=secret\n";
const std::string redacted = "TOKEN=REDACTED\n";

// Each attempt gets a directory that was filled through the lower, so that nothing in it is cached.
class Tree {
  public:
    Tree() { mount_.qufs({"rule", "add", ".", "*.env", "redact", "trust-user=root"}); }

    // Sweeps the operation, which is given the directory's path through the mount. After each
    // attempt, the mount must still show what the lower holds.
    void sweep_over(const std::function<void(const Path&)>& operation) {
        sweep({.prepare = [&] { fill(); },
               .attempt = [&] { operation(mount_ / name_); },
               .recover = [&] { verify(); }});
    }

    [[nodiscard]] Path in_lower(const Path& name) const { return lower_ / name_ / name; }

    // Adds an explicit quFile, "song", to each directory from now on.
    void add_container() { with_container_ = true; }

  private:
    void fill() {
        name_ = std::to_string(++round_);
        fs::create_directories(in_lower("folder"));
        write_file(in_lower("plain"), "text");
        write_file(in_lower("app.env"), secret);
        if (with_container_) {
            fs::create_directory(in_lower("song.quFile"));
            write_file(in_lower("song.quFile/song.ogg"), "sound");
        }
    }

    void verify() const {
        for (const std::string& name : list_names(in_lower(""))) {
            CAPTURE(name);
            const Path upper = mount_ / name_ / name;
            if (fs::is_regular_file(in_lower(name))) {
                const std::string stored = read_file(in_lower(name));
                REQUIRE(read_file(upper) == stored);
                const ActingAs guest(guest_user);
                REQUIRE(read_file(upper) == (name.ends_with(".env") ? redacted : stored));
            }
        }
        REQUIRE(list_names(mount_ / name_).size() == list_names(in_lower("")).size());
    }

    Lower lower_{LowerType::tmpfs};
    Mount mount_{lower_};
    unsigned round_ = 0;
    std::string name_;
    bool with_container_ = false;
};

std::string read_mapped(const Path& path) {
    const Fd file = open_at(AT_FDCWD, path, O_RDONLY);
    const auto size = static_cast<size_t>(stat_of(file.get()).st_size);
    void* mapping = ::mmap(nullptr, size, PROT_READ, MAP_SHARED, file.get(), 0);
    if (mapping == MAP_FAILED) {
        throw_errno("map " + path.native());
    }
    std::string bytes(static_cast<const char*>(mapping), size);
    ::munmap(mapping, size);
    return bytes;
}

}  // namespace

TEST_CASE_METHOD(Tree, "plain reading survives each failed allocation", "[debug]") {
    sweep_over([](const Path& directory) {
        check_equal(read_file(directory / "plain"), "text");
        check_equal(read_mapped(directory / "plain"), "text");
        check_equal(fs::exists(directory / "absent"), false);
        check_equal(list_names(directory / "folder").empty(), true);
    });
}

TEST_CASE_METHOD(Tree, "plain writing survives each failed allocation", "[debug]") {
    sweep_over([this](const Path& directory) {
        write_file(directory / "new", "more");
        CHECK(read_file(in_lower("new")) == "more");
        const Fd file = open_at(AT_FDCWD, directory / "plain", O_RDWR);
        checked(::fallocate(file.get(), 0, 0, 8192), "fallocate");
        checked(::fsetxattr(file.get(), "trusted.note", "x", 1, 0), "setxattr");
        checked(::fchmod(file.get(), 0664), "chmod");
        checked(::flock(file.get(), LOCK_EX), "flock");
        checked(::fsync(file.get()), "fsync");
        const Fd unnamed = open_at(AT_FDCWD, directory, O_TMPFILE | O_RDWR, 0600);
    });
}

TEST_CASE_METHOD(Tree, "changing plain names survives each failed allocation", "[debug]") {
    sweep_over([this](const Path& directory) {
        checked(::mkdir((directory / "made").c_str(), 0755), "mkdir");
        fs::create_symlink("plain", directory / "symlink");
        check_equal(fs::read_symlink(directory / "symlink"), "plain");
        fs::create_hard_link(directory / "plain", directory / "link");
        checked(::mkfifo((directory / "fifo").c_str(), 0600), "mkfifo");
        fs::rename(directory / "link", directory / "made/moved");
        fs::rename(directory / "made", directory / "folder");
        check_equal(fs::remove(directory / "symlink"), true);
        CHECK(read_file(in_lower("folder/moved")) == "text");
    });
}

TEST_CASE_METHOD(Tree, "reading a quFile survives each failed allocation", "[debug]") {
    sweep_over([](const Path& directory) {
        check_equal(read_file(directory / "app.env"), secret);
        const ActingAs guest(guest_user);
        check_equal(read_file(directory / "app.env"), redacted);
        check_equal(read_mapped(directory / "app.env"), redacted);
    });
}

TEST_CASE_METHOD(Tree, "listing quFiles survives each failed allocation", "[debug]") {
    add_container();
    sweep_over([](const Path& directory) {
        const ActingAs guest(guest_user);
        const std::vector<std::string> expected{"app.env", "folder", "plain", "song"};
        check_equal(list_names(directory), expected);
    });
}

TEST_CASE_METHOD(Tree, "views survive each failed allocation", "[debug]") {
    add_container();
    sweep_over([](const Path& directory) {
        check_equal(read_file(directory / ".quFile.redacted/app.env"), redacted);
        check_equal(read_file(directory / "song.quFile/song.ogg"), "sound");
        const ActingAs guest(guest_user);
        check_equal(read_file(directory / ".quFile.raw/app.env"), redacted);
    });
}

TEST_CASE_METHOD(Tree, "editing quFiles survives each failed allocation", "[debug]") {
    add_container();
    sweep_over([this](const Path& directory) {
        fs::rename(directory / "app.env", directory / "old.env");
        fs::rename(directory / "song", directory / "tune");
        fs::rename(directory / "plain", directory / "tune");
        CHECK(read_file(in_lower("tune.quFile/song.ogg")) == "text");
        check_equal(fs::remove(directory / "tune"), true);
        check_equal(fs::remove(directory / "old.env"), true);
    });
}

TEST_CASE_METHOD(Tree, "a refused edit stays refused at each failed allocation", "[debug]") {
    sweep_over([this](const Path& directory) {
        fs::permissions(in_lower(""), fs::perms::all);
        fs::permissions(in_lower("app.env"), fs::perms::all);
        const ActingAs guest(guest_user);
        const auto refused = [](long result) {
            const int error = error_of(result);
            REQUIRE(error != 0);
            if (error != EROFS) {
                throw_errno("edit", error);
            }
        };
        refused(::truncate((directory / "app.env").c_str(), 0));
        refused(::rename((directory / "app.env").c_str(), (directory / "app.txt").c_str()));
        refused(::unlink((directory / "app.env").c_str()));
    });
}

}  // namespace qufs::test
