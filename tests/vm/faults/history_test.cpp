// SPDX-License-Identifier: GPL-2.0-only
// Allocation failures while old contents are saved and served. A failure may cost a version, or
// fail the call, but the past never shows bytes that were not there.
#include <sys/mman.h>
#include <sys/xattr.h>

#include "faults/sweep.hpp"
#include "support/io.hpp"
#include "support/past.hpp"

namespace qufs::test {
namespace {

class Past {
  public:
    // The change is given a new directory, in which history has not seen "file" or "other".
    void sweep_change(const std::function<void(const Path&)>& change, std::size_t size = kSize) {
        sweep({.prepare = [&] { plant(size); },
               .attempt =
                   [&] {
                       change(mount_ / name_);
                       // Brings the spool's writer into the attempt.
                       checked(::fsync(open_file(mount_ / name_, O_DIRECTORY).get()), "fsync");
                   },
               .recover = [&] { check_past(); }});
    }

    // The reader is given a view of such a directory, which has since been deleted.
    void sweep_reading(const std::function<void(const Path&)>& read) {
        sweep({.prepare =
                   [&] {
                       plant(kSize);
                       fs::remove_all(mount_ / name_);
                   },
               .attempt = [&] { read(view()); },
               .recover = [&] { check_past(); }});
    }

    [[nodiscard]] std::string bytes() const { return pattern(kSize, round_); }

    static constexpr std::size_t kSize = 3 * kPage;

  private:
    void plant(std::size_t size) {
        name_ = std::to_string(++round_);
        fs::create_directory(lower_ / name_);
        write_file(lower_ / name_ / "file", bytes());
        fs::resize_file(lower_ / name_ / "file", size);
        write_file(lower_ / name_ / "other", name_);
        fs::create_symlink("file", lower_ / name_ / "link");
        checked(::setxattr((lower_ / name_ / "file").c_str(), "trusted.a", "1", 1, 0), "setxattr");
        before_ = take_picture(lower_ / name_, Depth::ends);
        time_ns_ = now_ns();
    }

    [[nodiscard]] Path view() const { return view_at(mount_.path(), time_ns_) / name_; }

    void check_past() const {
        for (const char* name : {"./file", "./other"}) {
            const Digest past = read_digest(view() / name, Depth::ends);
            CAPTURE(name, past);
            CHECK((past == before_.at(name).bytes || past.error == EIO));
        }
    }

    Lower lower_{LowerType::tmpfs, {.size_mib = 1024}};
    Mount mount_{lower_};
    unsigned round_ = 0;
    std::string name_;
    Picture before_;
    std::int64_t time_ns_ = 0;
};

// Through a system call, so that a failed page fault is an error and not a signal.
void store_in_mapping(const Path& directory) {
    const Mapping mapping(open_file(directory / "file", O_RDWR), kPage, PROT_WRITE, MAP_SHARED);
    checked(::read(open_file(directory / "other", O_RDONLY).get(), mapping.data(), 1), "read");
}

}  // namespace

TEST_CASE_METHOD(Past, "saving old bytes survives each failed allocation", "[debug]") {
    sweep_change([](const Path& directory) {
        write_at(open_file(directory / "file", O_WRONLY), 100, "changed");
        write_file(directory / "other", "truncated");
    });
}

TEST_CASE_METHOD(Past, "saving a mapped file survives each failed allocation", "[debug]") {
    sweep_change(store_in_mapping, GENERATE(as<std::size_t>{}, kSize, 100 * kPage));
}

TEST_CASE_METHOD(Past, "keeping deleted files survives each failed allocation", "[debug]") {
    sweep_change([](const Path& directory) {
        checked(::chmod((directory / "file").c_str(), 0600), "chmod");
        fs::rename(directory / "other", directory / "file");
        fs::remove(directory / "file");
    });
}

TEST_CASE_METHOD(Past, "serving the past survives each failed allocation", "[debug]") {
    sweep_reading([this](const Path& view) {
        check_equal(list_names(view), Texts{"file", "link", "other"});
        check_equal(read_file(view / "link") == bytes(), true);
        std::array<char, 1> value{};
        checked(::getxattr((view / "file").c_str(), "trusted.a", value.data(), 1), "getxattr");
        CHECK(value[0] == '1');
    });
}

}  // namespace qufs::test
