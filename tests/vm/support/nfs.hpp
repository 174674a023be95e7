// SPDX-License-Identifier: GPL-2.0-only
// The kernel's NFS server on the guest's loopback, and its clients. No daemon is started: the
// exports are written straight into the server's caches.
#pragma once

#include <cstdint>

#include "io/fd.hpp"
#include "support/files.hpp"

namespace qufs::test {

// Exports the root of a file system, and takes root for nobody. There can be one at a time.
class NfsServer {
  public:
    explicit NfsServer(const Path& exported);
    NfsServer(const NfsServer&) = delete;
    NfsServer& operator=(const NfsServer&) = delete;
    ~NfsServer();

    // Netem's words for the link, such as "rate 400kbit" or "loss 100%". None restores it.
    void shape(const std::string& netem);
    [[nodiscard]] const std::string& root_handle() const { return root_handle_; }

  private:
    std::string root_handle_;
    bool is_shaped_ = false;
};

// A mount of it. Clients of different versions, "3", "4.1" or "4.2", are strangers to the server.
class NfsClient {
  public:
    NfsClient(const NfsServer& server, std::string version);
    NfsClient(const NfsClient&) = delete;
    NfsClient& operator=(const NfsClient&) = delete;
    ~NfsClient();

    [[nodiscard]] const Path& path() const { return path_; }
    Path operator/(const Path& name) const { return path_ / name; }

    void mount();
    void unmount();
    // How often it has sent this operation. "READ" includes READ_PLUS.
    [[nodiscard]] std::uint64_t calls(const std::string& operation) const;

  private:
    const NfsServer& server_;
    std::string version_;
    Path path_;
    bool mounted_ = false;
};

}  // namespace qufs::test
