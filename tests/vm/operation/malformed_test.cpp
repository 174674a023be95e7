// SPDX-License-Identifier: GPL-2.0-only
// Malformed netlink messages and replies to upcalls. Beyond the assertions, the kernel's log judges
// these, with KASAN on the debug kernel.
#include <dirent.h>
#include <linux/netlink.h>
#include <poll.h>
#include <qufs/netlink.h>
#include <qufs/served.h>
#include <qufs/spool.h>
#include <sys/ioctl.h>
#include <sys/xattr.h>

#include <atomic>
#include <map>
#include <set>
#include <thread>

#include "differential/random.hpp"
#include "io/error.hpp"
#include "operation/raw_netlink.hpp"
#include "support/guest.hpp"
#include "support/io.hpp"

namespace qufs::test {
namespace {

using differential::Random;

uint64_t rounds() {
    return setting("QUFS_ROUNDS", 400);
}

// Gives some of its words values that lie at edges.
void spoil(Random& random, std::span<char> bytes) {
    for (auto count = random.below(3); count > 0 && bytes.size() >= sizeof(uint32_t); --count) {
        const auto word =
            random.pick<uint32_t>({0, 1, 3, 7, 255, 256, 4096, 0x2f2e2e2f, 0x7fffffff, 0x80000000,
                                   0xffffffff, static_cast<uint32_t>(random.next())});
        std::memcpy(&bytes[random.below(bytes.size() / sizeof word) * sizeof word], &word,
                    sizeof word);
    }
}

// Its head, where the numbers are; and sometimes all of it has no NUL.
template <typename Wire>
void spoil(Random& random, Wire& wire, size_t head_bytes) {
    const std::span bytes(reinterpret_cast<char*>(&wire), sizeof wire);
    spoil(random, bytes.first(head_bytes + sizeof(uint32_t)));
    if (random.percent(3)) {
        std::ranges::fill(bytes.subspan(head_bytes), 'a');
    }
}

// Takes the place of a daemon that has died, and replies to each request nearly rightly.
class CarelessDaemon {
  public:
    explicit CarelessDaemon(const Mount& mount)
        : device_(open_file(QUFS_DEVICE, O_RDWR | O_NONBLOCK)) {
        const Fd root = open_file(mount.path(), O_PATH);
        qufs_attach attach{QUFS_PROTOCOL_VERSION, root.get(), -1, 0};
        checked(::ioctl(device_.get(), QUFS_IOC_ATTACH, &attach), "attach");
        lower_.reset(attach.lower_fd);
        thread_ = std::jthread([this](const std::stop_token& stop) {
            while (!stop.stop_requested()) {
                serve();
            }
        });
    }

    std::atomic<uint64_t> refused = 0;

  private:
    void serve() {
        pollfd ready{device_.get(), POLLIN, 0};
        const qufs_next next{address_of(request_), address_of(groups_[0]), address_of(command_[0])};
        if (::poll(&ready, 1, 100) != 1 || ::ioctl(device_.get(), QUFS_IOC_NEXT, &next) < 0) {
            return;
        }
        const std::array given{Fd(request_.directory_fd), Fd(request_.source_fd),
                               Fd(request_.data_fd)};
        std::string bytes = request_.type == QUFS_REQUEST_RESOLVE ? answer() : output();
        qufs_reply reply{
            request_.id, address_of(bytes[0]),
            request_.type == QUFS_REQUEST_RESOLVE ? 1 : static_cast<uint32_t>(bytes.size()), 0};
        if (random_.percent(10)) {
            spoil(random_, {reinterpret_cast<char*>(&reply.data), sizeof reply - sizeof reply.id});
        }
        refused += ::ioctl(device_.get(), QUFS_IOC_REPLY, &reply) < 0 ? 1 : 0;
    }

    std::string answer() {
        const qufs_witness none{-1, 0, 0, 0, 0};
        const qufs_witness source{request_.source_fd, 0, 0, 0, 0};
        shown_ = {};
        shown_.kind =
            random_.pick({QUFS_CONTENT_STORED, QUFS_CONTENT_GENERATED, QUFS_CONTENT_WITHHELD});
        shown_.data_fd = random_.pick({request_.source_fd, request_.directory_fd, device_.get()});
        shown_.origin = source;
        qufs_answer answer{request_.rule, 0, 0, 1, address_of(shown_), source, none, none, {}};
        std::ranges::copy(request_.name, shown_.name);
        std::ranges::copy(request_.name, answer.name);
        spoil(random_, shown_, offsetof(qufs_shown, name));
        if (random_.percent(50)) {
            spoil(random_, answer, offsetof(qufs_answer, name));
        }
        return bytes_of(answer);
    }

    std::string output() {
        std::string bytes(request_.length, 'x');
        if (request_.type == QUFS_REQUEST_SERVED_LIST) {
            bytes = bytes_of(qufs_served_entry{2, 1, DT_REG, 8}) + "filename";
            bytes.resize(request_.offset == 0 ? bytes.size() : 0);
        } else if (request_.type == QUFS_REQUEST_SERVED_LOOKUP) {
            const bool is_link = std::string_view(request_.new_path) == "/link";
            const bool is_root = std::string_view(request_.new_path) == "/";
            const std::string attribute = bytes_of(qufs_record_xattr{6, 2}) + "user.axy";
            qufs_served served{};
            served.inode = 1 + random_.below(1000);
            served.size = is_link ? 4 : 5000;
            served.mode = 0755 | (is_root ? S_IFDIR : is_link ? S_IFLNK : S_IFREG);
            served.links = 1;
            served.access = R_OK | X_OK;
            served.target_length = is_link ? 4 : 0;
            served.xattrs_length = attribute.size();
            served.key_length = is_root || is_link ? 0 : 8;
            if (!is_root || random_.percent(20)) {
                spoil(random_, served, offsetof(qufs_served, key));
            }
            std::string rest = (is_link ? "file" : "") + attribute;
            if (random_.percent(20)) {
                spoil(random_, rest);
            }
            return bytes_of(served) + rest;
        }
        spoil(random_, bytes);
        bytes.resize(random_.percent(10) ? random_.below(bytes.size() + 9) : bytes.size());
        return bytes;
    }

    static uint64_t address_of(const auto& object) { return reinterpret_cast<uintptr_t>(&object); }

    Fd device_;
    Fd lower_;
    Random random_{setting("QUFS_SEED", 1)};
    qufs_request request_{};
    qufs_shown shown_{};
    std::vector<uint32_t> groups_ = std::vector<uint32_t>(QUFS_GROUPS_MAX);
    std::string command_ = std::string(QUFS_COMMAND_MAX, '\0');
    std::jthread thread_;
};

// Returns whether it could be read. Any of the calls may fail.
bool use(const Path& path) {
    std::array<char, 256> room{};
    std::ignore = ::readlink(path.c_str(), room.data(), room.size());
    ::llistxattr(path.c_str(), room.data(), room.size());
    ::lgetxattr(path.c_str(), "user.a", room.data(), room.size());
    const Fd file(::open(path.c_str(), O_RDONLY | O_NOFOLLOW | O_NONBLOCK));
    return ::getdents64(file.get(), room.data(), room.size()) >= 0 ||
           ::read(file.get(), room.data(), room.size()) >= 0;
}

}  // namespace

TEST_CASE("malformed netlink messages are refused, and harm neither the module nor the daemon") {
    const Lower lower(LowerType::tmpfs);
    const Mount mount(lower);
    const pid_t daemon = mount.daemon_pid();
    write_file(mount / "file", "");
    const Fd root = open_file(mount.path(), O_PATH);
    const Fd file = open_file(mount / "file", O_PATH);
    const Fd elsewhere = open_file(lower.path(), O_PATH);
    const RawNetlink netlink;
    const std::string here = RawNetlink::descriptor(root.get());
    const auto data = [](const std::string& text) {
        return RawNetlink::attribute(QUFS_ATTR_DATA, text);
    };
    const auto relay = [&](const std::string& attributes) {
        return netlink.send(QUFS_CMD_RELAY, NLM_F_DUMP, attributes).error;
    };

    for (const uint8_t command : {QUFS_CMD_STATUS, QUFS_CMD_STATS}) {
        CHECK(netlink.send(command, 0, here).error == 0);
        CHECK(netlink.send(command, 0, "").error == EINVAL);
        CHECK(netlink.send(command, 0, RawNetlink::descriptor(-1)).error == EBADF);
        CHECK(netlink.send(command, 0, RawNetlink::descriptor(elsewhere.get())).error ==
              EMEDIUMTYPE);
        CHECK(netlink.send(command, NLM_F_DUMP, here).error == EOPNOTSUPP);
    }
    CHECK(netlink.send(QUFS_CMD_EVENT, 0, here).error == EOPNOTSUPP);
    CHECK(relay(here) == EINVAL);
    CHECK(relay(here + data("")) == 0);
    CHECK(relay(here + data(std::string(QUFS_COMMAND_MAX, '['))) == 0);
    CHECK(relay(here + data(std::string(QUFS_COMMAND_MAX + 1, '['))) == ERANGE);
    CHECK(relay(RawNetlink::descriptor(file.get()) + data("{}")) == ENOTDIR);

    Random random(setting("QUFS_SEED", 1));
    std::set<int> errors;
    for (uint64_t round = rounds(); round > 0; --round) {
        std::string attributes =
            here + data(R"({"protocol":1,"command":"rule list","arguments":{}})");
        spoil(random, std::span(attributes).first(random.percent(50) ? 12 : attributes.size()));
        attributes.resize(random.percent(20) ? random.below(attributes.size()) : attributes.size());
        errors.insert(
            netlink.send(random.below(6), random.maybe(50, NLM_F_DUMP), attributes).error);
    }
    CHECK(errors.contains(0));
    CHECK(errors.contains(EINVAL));
    CHECK(mount.daemon_pid() == daemon);
    mount.qufs({"sync"});
}

TEST_CASE("the module drops no kept link that is a file's last") {
    const Lower lower;
    write_file(lower / "live", "stays");
    write_file(lower / "other", "");
    const Mount mount(lower);
    mount.kill_daemon();
    const Path spool = lower / ".qufs/spool";
    write_file(spool / "kept-0000000000000001", "the only copy");
    fs::create_hard_link(lower / "live", spool / "kept-0000000000000002");
    {
        const Fd device = open_file(QUFS_DEVICE, O_RDWR);
        const Fd root = open_file(mount.path(), O_PATH);
        qufs_attach attach{QUFS_PROTOCOL_VERSION, root.get(), -1, 0};
        checked(::ioctl(device.get(), QUFS_IOC_ATTACH, &attach), "attach");
        const Fd lower_root(attach.lower_fd);
        const auto drop = [&](const qufs_stray& stray) {
            return ::ioctl(device.get(), QUFS_IOC_STRAY, &stray) < 0 ? errno : 0;
        };
        CHECK(drop({1, 0, -1, 0}) == EINVAL);
        CHECK(drop({3, 0, -1, 0}) == ENOENT);
        CHECK(drop({2, 0, -1, 1}) == EINVAL);
        CHECK(drop({2, 0, 9999, 0}) == EBADF);
        for (const Path& name : {lower / "other", spool / "kept-0000000000000002"}) {
            CHECK(drop({2, 0, open_file(name, O_PATH).get(), 0}) == EINVAL);
        }
        CHECK(fs::hard_link_count(lower / "live") == 2);
        CHECK(drop({2, 0, -1, 0}) == 0);
    }
    CHECK(fs::hard_link_count(lower / "live") == 1);
    CHECK(read_file(spool / "kept-0000000000000001") == "the only copy");
    mount.start_daemon();
}

TEST_CASE("malformed replies to upcalls fail their requests, and a sound daemon can follow") {
    const Lower lower(LowerType::tmpfs);
    const Mount mount(lower);
    mount.qufs({"rule", "add", ".", "*.env", "redact"});
    mount.kill_daemon();
    {
        const CarelessDaemon daemon(mount);
        std::map<std::string, std::set<bool>> outcomes;
        for (uint64_t round = rounds() / 4; round > 0; --round) {
            const std::string name = std::to_string(round) + ".env";
            const Path view = mount / (".quFile.snap-" + std::to_string(round));
            write_file(lower / name, "TOKEN=secret\n");
            outcomes["an answer"].insert(use(mount / name));
            outcomes["a listing"].insert(use(view));
            outcomes["a served file"].insert(use(view / "file"));
            use(view / "link");
        }
        for (const auto& [kind, seen] : outcomes) {
            INFO(kind << " must both pass and fail");
            CHECK(seen.size() == 2);
        }
        CHECK(daemon.refused > 0);
    }
    mount.start_daemon();
    CHECK(read_file(mount / "1.env") == "TOKEN=REDACTED\n");
}

}  // namespace qufs::test
