// SPDX-License-Identifier: GPL-2.0-only
// The restorer on the host, with directories standing for the past and the present.
#include "cli/restore/restorer.hpp"

#include <sys/resource.h>
#include <sys/xattr.h>

#include <csignal>

#include "../daemon/support.hpp"
#include "cli/restore/contents.hpp"
#include "io/file.hpp"

namespace qufs::test {
namespace {

namespace fs = std::filesystem;
using Kind = cli::Finding::Kind;

class DirectoryTree : public cli::Tree {
  public:
    [[nodiscard]] cli::Node node(const std::string& path) const {
        const fs::path whole = files.path() / path;
        const struct stat status = stat(path);
        cli::Node node;
        node.name = path.empty() ? "." : whole.filename();
        node.mode = status.st_mode;
        node.uid = status.st_uid;
        node.gid = status.st_gid;
        node.size = status.st_size;
        node.atime = status.st_atim;
        node.mtime = status.st_mtim;
        node.target = S_ISLNK(node.mode) ? fs::read_symlink(whole) : "";
        node.file = std::to_string(status.st_ino);
        node.identity = identities.contains(path) ? identities.at(path) : node.file;
        node.content = contents.contains(path) ? contents.at(path) : cli::Content::stored;
        node.source = path;
        return node;
    }

    [[nodiscard]] struct stat stat(const std::string& path) const {
        return stat_of(open_at(files.fd(), "./" + path, O_PATH | O_NOFOLLOW).get());
    }

    std::vector<cli::Node> list(const std::string& path) override {
        std::vector<cli::Node> nodes;
        for (const std::string& name : files.list("./" + path)) {
            nodes.push_back(node(cli::child_path(path, name)));
        }
        return nodes;
    }

    cli::Reader open(const cli::Node& file) override {
        return [this, read = cli::reader_of(open_at(files.fd(), file.source, O_RDONLY))](
                   uint64_t offset, std::span<char> buffer) {
            if (offset + buffer.size() > readable_bytes) {
                throw Error(EIO, "the store is damaged");
            }
            read(offset, buffer);
        };
    }

    fs::path operator/(const std::string& path) const { return files.path() / path; }

    Scratch files;
    std::map<std::string, cli::Content> contents;
    std::map<std::string, std::string> identities;
    uint64_t readable_bytes = UINT64_MAX;
};

struct Trees {
    void undelete() {
        const cli::Node top = past.node("");
        report = cli::restore_trail(live.files.fd(), {&top, 1}, live.node(""), plan);
    }

    void restore() {
        plan.present = &live;
        plan.standing = [](int /*directory*/, const std::string& name) {
            return cli::Standing{.governed = name.ends_with(".env"),
                                 .versioned = !name.ends_with(".swp")};
        };
        undelete();
    }

    [[nodiscard]] Strings found(Kind kind) const {
        Strings paths;
        for (const cli::Finding& finding : report.findings) {
            if (finding.kind == kind) {
                paths.push_back(finding.path);
            }
        }
        return paths;
    }

    // The live file is the past one, edited, and has a second name.
    void make_linked(const std::string& then, const std::string& now) {
        past.files.write("a", then);
        live.files.write("a", now);
        fs::create_hard_link(live / "a", live / "b");
        past.identities["a"] = live.node("a").identity;
    }

    DirectoryTree past;
    DirectoryTree live;
    cli::RestorePlan plan{.past = past};
    cli::RestoreReport report;
};

TEST_CASE_METHOD(Trees, "a tree comes back with its types, links, modes, times and holes") {
    const std::string longest(255, 'n');
    past.files.write("d/line\nbreak\xff", "odd");
    past.files.write("d/" + longest, "long");
    past.files.write("sparse", std::string(3 << 20, '\0') + "end");
    fs::resize_file(past / "sparse", 5 << 20);
    fs::create_hard_link(past / ("d/" + longest), past / "link");
    fs::create_symlink("nowhere", past / "d/symlink");
    REQUIRE(::mkfifo((past / "fifo").c_str(), 0640) == 0);
    REQUIRE(::chmod((past / "link").c_str(), 04511) == 0);
    const std::array<timespec, 2> times{{{1000, 1}, {2000, 2}}};
    for (const char* path : {"d/symlink", "d", "link", "fifo"}) {
        REQUIRE(::utimensat(past.files.fd(), path, times.data(), AT_SYMLINK_NOFOLLOW) == 0);
    }

    undelete();

    CHECK(found(Kind::created).size() == 7);
    CHECK(report.findings.size() == 7);
    CHECK(live.files.read("d/line\nbreak\xff") == "odd");
    CHECK(live.stat("link").st_ino == live.stat("d/" + longest).st_ino);
    CHECK(fs::read_symlink(live / "d/symlink") == "nowhere");
    CHECK(live.stat("sparse").st_blocks < 100);
    CHECK((live.files.read("sparse") == past.files.read("sparse")));
    for (const char* path : {"d/symlink", "d", "link", "fifo"}) {
        CAPTURE(path);
        CHECK(live.stat(path).st_mode == past.stat(path).st_mode);
        CHECK(live.stat(path).st_mtim.tv_sec == 2000);
    }

    undelete();
    CHECK(report.findings.empty());
    CHECK(report.unchanged == 6);
}

TEST_CASE_METHOD(Trees, "undeleting leaves alone each name that exists again") {
    const Scratch elsewhere;
    for (const char* path : {"file", "linked/inner", "merged/gone", "pointer"}) {
        past.files.write(path, "old");
    }
    live.files.write("file", "new");
    live.files.write("merged/new", "new");
    fs::create_symlink(elsewhere.path(), live / "linked");
    fs::create_symlink(elsewhere.path() / "victim", live / "pointer");

    undelete();

    CHECK(found(Kind::conflict) == Strings{"file", "linked", "pointer"});
    CHECK(live.files.read("file") == "new");
    CHECK(live.files.list("merged") == Strings{"gone", "new"});
    CHECK(elsewhere.list().empty());
}

TEST_CASE_METHOD(Trees, "restoring replaces a planted link, and does not write through it") {
    const Scratch elsewhere;
    elsewhere.write("victim", "untouched");
    for (const char* path : {"hard", "linked/victim", "pointer"}) {
        past.files.write(path, "old");
    }
    fs::create_hard_link(elsewhere.path() / "victim", live / "hard");
    fs::create_symlink(elsewhere.path(), live / "linked");
    fs::create_symlink(elsewhere.path() / "victim", live / "pointer");

    restore();

    CHECK(elsewhere.read("victim") == "untouched");
    for (const char* path : {"hard", "linked/victim", "pointer"}) {
        CHECK(live.files.read(path) == "old");
    }
}

TEST_CASE_METHOD(Trees, "only the real bytes are ever restored") {
    past.files.write("a", "KEY=****");
    past.contents["a"] =
        GENERATE(cli::Content::generated, cli::Content::withheld, cli::Content::lost);
    past.files.write("b", "fine");
    live.files.write("a", "KEY=real");
    restore();
    CHECK(found(Kind::failure) == Strings{"a"});
    CHECK(live.files.read("a") == "KEY=real");
    CHECK(live.files.read("b") == "fine");
}

TEST_CASE_METHOD(Trees, "a version that cannot be read to its end changes nothing") {
    const std::string then(3 << 20, 'o');
    make_linked(then, "new");
    past.files.write("gone", then);
    past.files.write("plain", then);
    live.files.write("plain", "new");
    past.readable_bytes = 2 << 20;
    restore();
    CHECK(found(Kind::failure) == Strings{"a", "gone", "plain"});
    CHECK(live.files.list() == Strings{"a", "b", "plain"});
    CHECK(live.files.read("a") == "new");
    CHECK(live.files.read("plain") == "new");
}

TEST_CASE_METHOD(Trees, "a file keeps its hard links when it is restored") {
    const std::string then = "head" + std::string(2 << 20, '\0') + "tail";
    make_linked(then, std::string(GENERATE(0, 5000, 3 << 20), 'n'));
    restore();
    CHECK(found(Kind::replaced) == Strings{"a"});
    CHECK((live.files.read("b") == then));
    CHECK(live.stat("b").st_blocks < 100);
}

TEST_CASE_METHOD(Trees, "a write in place that fails half way is taken back") {
    make_linked("old" + std::string(1 << 20, '\0') + "end", "new");
    rlimit before{};
    REQUIRE(::getrlimit(RLIMIT_FSIZE, &before) == 0);
    const rlimit small{1 << 19, before.rlim_max};
    const auto handler = std::signal(SIGXFSZ, SIG_IGN);
    ::setrlimit(RLIMIT_FSIZE, &small);
    restore();
    ::setrlimit(RLIMIT_FSIZE, &before);
    std::signal(SIGXFSZ, handler);
    CHECK(found(Kind::failure) == Strings{"a"});
    CHECK(live.files.read("a") == "new");
}

TEST_CASE_METHOD(Trees, "a file under a policy never has another name") {
    past.files.write("a.env", "old");
    live.files.write("a.env", "newer");
    const ino_t inode = live.stat("a.env").st_ino;
    restore();
    CHECK(live.files.read("a.env") == "old");
    CHECK(live.stat("a.env").st_ino == inode);
}

TEST_CASE_METHOD(Trees,
                 "what came later is removed only on request, and only if history keeps it") {
    past.files.write("was-file", "old");
    for (const char* path : {"new/a", "busy/a", "busy/.a.swp", "was-file/a"}) {
        live.files.write(path, "new");
    }
    restore();
    CHECK(found(Kind::newer) == Strings{"busy", "new"});
    CHECK(found(Kind::conflict) == Strings{"was-file"});

    plan.remove_newer = true;
    plan.dry_run = true;
    restore();
    const Strings foreseen = found(Kind::removed);
    CHECK(live.files.list("new") == Strings{"a"});

    plan.dry_run = false;
    restore();
    CHECK(found(Kind::removed) == foreseen);
    CHECK(live.files.list() == Strings{"busy", "was-file"});
    CHECK(live.files.list("busy") == Strings{".a.swp"});
    CHECK(live.files.read("was-file") == "old");
}

TEST_CASE_METHOD(Trees, "a dry run lists what would be made, and makes nothing") {
    past.files.write("d/e/f", "old");
    plan.dry_run = true;
    undelete();
    CHECK(found(Kind::created) == Strings{"d", "d/e", "d/e/f"});
    CHECK(live.files.list().empty());
}

TEST_CASE_METHOD(Trees, "an interrupted undelete leaves whole files, and can be run again") {
    past.files.write("d/a", "small");
    past.files.write("d/b", std::string(3 << 20, 'b'));
    past.files.write("d/c", "small");
    uint64_t read_bytes = 0;
    plan.advance = [&](uint64_t /*files*/, uint64_t bytes) {
        return (read_bytes += bytes) < 2 << 20;
    };
    undelete();
    CHECK(live.files.list("d") == Strings{"a"});
    CHECK(live.stat("d").st_mode == past.stat("d").st_mode);

    plan.advance = {};
    undelete();
    CHECK(found(Kind::created) == Strings{"d/b", "d/c"});
    CHECK(found(Kind::conflict).empty());
}

TEST_CASE_METHOD(Trees, "the directories that lead to a file are made, without their other files") {
    past.files.write("d/e/wanted", "old");
    past.files.write("d/other", "old");
    REQUIRE(::chmod((past / "d").c_str(), 0751) == 0);
    const std::array trail{past.node("d"), past.node("d/e"), past.node("d/e/wanted")};
    report = cli::restore_trail(live.files.fd(), trail, std::nullopt, plan);
    CHECK(live.files.list("d") == Strings{"e"});
    CHECK(live.stat("d").st_mode == (S_IFDIR | 0751));
    CHECK(live.files.read("d/e/wanted") == "old");
}

}  // namespace
}  // namespace qufs::test
