// SPDX-License-Identifier: GPL-2.0-only
#include "support/nfs.hpp"

#include <arpa/inet.h>
#include <fmt/core.h>
#include <linux/nfs_mount.h>
#include <poll.h>
#include <sys/mount.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <array>
#include <cstring>
#include <thread>

#include "io/error.hpp"
#include "io/file.hpp"
#include "io/text.hpp"
#include "support/lower.hpp"
#include "support/process.hpp"
#include "support/verdict.hpp"

namespace qufs::test {
namespace {

constexpr const char* kRegistrarPath = "/run/rpcbind.sock";
constexpr int kPort = 2049;
constexpr int kForever = INT32_MAX;
// NFSEXP_ROOTSQUASH, NFSEXP_ASYNC, NFSEXP_NOSUBTREECHECK and NFSEXP_FSID.
constexpr int kExportFlags = 0x4 | 0x10 | 0x400 | 0x2000;

void tell(const std::string& path, const std::string& line) {
    write_all(open_at(AT_FDCWD, path, O_WRONLY).get(), line + '\n', path);
}

// Version 3 will not start unless rpcbind accepts its registrations. This says yes to each.
void accept_registrations(const std::stop_token& stop, int listener) {
    Fd peer;
    while (!stop.stop_requested()) {
        pollfd next{peer ? peer.get() : listener, POLLIN, 0};
        std::array<std::uint32_t, 256> call{};
        if (::poll(&next, 1, 50) != 1) {
            continue;
        }
        if (!peer) {
            peer.reset(::accept4(listener, nullptr, nullptr, SOCK_CLOEXEC));
        } else if (::read(peer.get(), call.data(), sizeof call) <= 0) {
            peer.reset();
        } else {
            const std::array<std::uint32_t, 8> reply{
                htonl(0x80000000U + 28), call[1], htonl(1), 0, 0, 0, 0, htonl(1)};
            ::send(peer.get(), reply.data(), sizeof reply, MSG_NOSIGNAL);
        }
    }
}

Fd listen_for_registrations() {
    Fd listener(checked(::socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0), "socket"));
    sockaddr_un address{AF_UNIX, {}};
    std::string_view(kRegistrarPath).copy(address.sun_path, sizeof address.sun_path);
    ::unlink(kRegistrarPath);
    checked(::bind(listener.get(), reinterpret_cast<sockaddr*>(&address), sizeof address), "bind");
    checked(::listen(listener.get(), 4), "listen");
    return listener;
}

std::string handle_of(const Path& exported) {
    const Fd file = open_at(AT_FDCWD, "/proc/fs/nfsd/filehandle", O_RDWR);
    write_all(file.get(), fmt::format("test {} 64\n", exported.native()), "filehandle");
    const std::string text = read_all(file.get(), 256, "filehandle");
    std::string handle;
    for (std::size_t at = std::strlen("\\x"); at + 2 <= text.size(); at += 2) {
        handle += static_cast<char>(std::stoi(text.substr(at, 2), nullptr, 16));
    }
    return handle;
}

// The old form of options takes the root's handle, and so needs no mountd.
int mount_version_3(const Path& target, const std::string& handle) {
    nfs_mount_data data{};
    data.version = NFS_MOUNT_VERSION;
    data.flags = NFS_MOUNT_VER3 | NFS_MOUNT_TCP | NFS_MOUNT_NONLM;
    data.timeo = 600;
    data.retrans = 2;
    data.acregmin = 3;
    data.acdirmin = 30;
    data.acregmax = data.acdirmax = 60;
    data.addr = {AF_INET, htons(kPort), {htonl(INADDR_LOOPBACK)}, {}};
    std::string_view("127.0.0.1").copy(data.hostname, sizeof data.hostname);
    data.root.size = handle.copy(reinterpret_cast<char*>(data.root.data), sizeof data.root.data);
    std::array<char, 4096> page{};
    std::memcpy(page.data(), &data, sizeof data);
    return ::mount("127.0.0.1:/", target.c_str(), "nfs", 0, page.data());
}

// It stays for the rest of the VM's life, since each start begins a period of grace.
void start_server() {
    if (::access("/proc/fs/nfsd/threads", F_OK) == 0) {
        return;
    }
    static_cast<void>(run({"modprobe", "nfsd"}));  // it may be built in
    checked(::mount("nfsd", "/proc/fs/nfsd", "nfsd", 0, nullptr), "mount nfsd");
    const Fd listener = listen_for_registrations();
    const std::jthread registrar(accept_registrations, listener.get());
    tell("/proc/fs/nfsd/nfsv4gracetime", "10");
    tell("/proc/fs/nfsd/portlist", fmt::format("tcp {}", kPort));
    tell("/proc/fs/nfsd/threads", "4");
    if (!eventually([] { return read_file("/proc/fs/nfsd/v4_end_grace") == "Y\n"; })) {
        throw Error(ETIMEDOUT, "the NFS server's period of grace does not end");
    }
}

}  // namespace

NfsServer::NfsServer(const Path& exported) {
    start_server();
    tell("/proc/net/rpc/auth.unix.ip/channel", fmt::format("nfsd 127.0.0.1 {} test", kForever));
    tell("/proc/net/rpc/nfsd.export/channel",
         fmt::format("test {} {} {} 65534 65534 0", exported.native(), kForever, kExportFlags));
    tell("/proc/net/rpc/nfsd.fh/channel",
         fmt::format("test 1 \\x00000000 {} {}", kForever, exported.native()));
    root_handle_ = handle_of(exported);
}

NfsServer::~NfsServer() {
    tear_down([this] {
        shape("");
        tell("/proc/net/rpc/nfsd.export/flush", "1");
        tell("/proc/net/rpc/nfsd.fh/flush", "1");
    });
}

void NfsServer::shape(const std::string& netem) {
    if (netem.empty() && !is_shaped_) {
        return;
    }
    // A packet of the loopback's own size would take seconds on a slow link.
    must_run({"ip", "link", "set", "lo", "mtu", netem.empty() ? "65536" : "1500"});
    Command command{"tc", "qdisc", netem.empty() ? "del" : "replace", "dev", "lo", "root", "netem"};
    for (const std::string_view word : split(netem, " ")) {
        command.emplace_back(word);
    }
    must_run(command);
    is_shaped_ = !netem.empty();
}

NfsClient::NfsClient(const NfsServer& server, std::string version)
    : server_(server), version_(std::move(version)), path_(scratch_directory()) {
    mount();
}

NfsClient::~NfsClient() {
    if (mounted_) {
        tear_down([this] { unmount(); });
    }
}

void NfsClient::mount() {
    const std::string options =
        fmt::format("vers={},addr=127.0.0.1,clientaddr=127.0.0.1,port={},sec=sys", version_, kPort);
    checked(version_ == "3" ? mount_version_3(path_, server_.root_handle())
                            : ::mount("127.0.0.1:/", path_.c_str(), "nfs4", 0, options.c_str()),
            "mount NFS " + version_);
    mounted_ = true;
}

void NfsClient::unmount() {
    unmount_when_idle(path_);
    mounted_ = false;
}

std::uint64_t NfsClient::calls(const std::string& operation) const {
    const std::string text = read_file("/proc/self/mountstats");
    const std::size_t start = text.find(" mounted on " + path_.native() + " with fstype nfs");
    std::uint64_t count = 0;
    for (const std::string_view line :
         split(std::string_view(text).substr(start, text.find("\ndevice ", start) - start), "\n")) {
        const auto words = split(line, " \t");
        if (words.size() > 1 && (words[0] == operation + ':' || words[0] == operation + "_PLUS:")) {
            count += parse_number<std::uint64_t>(words[1]).value();
        }
    }
    return count;
}

}  // namespace qufs::test
