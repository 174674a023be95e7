// SPDX-License-Identifier: GPL-2.0-only
// A mount's directory of seals, and the module's calls on them. Thread-safe.
#pragma once

#include <sys/stat.h>

#include <atomic>

#include "integrity/protection.hpp"
#include "integrity/seal.hpp"

namespace qufs::integrity {

// QUFS_IOC_SEAL. Returns 0 or an errno.
using ModuleCall = std::function<int(qufs_seal_call&)>;
// What the rules ask for the file at this path, if anything.
using Judge = std::function<std::optional<Protection>(const std::string& path)>;

// A regular file of the lower, open for reading.
struct LiveFile {
    Fd file;
    std::string path;  // for messages
    struct stat status {};
    uint32_t generation = 0;

    // Takes any descriptor of it, O_PATH too.
    [[nodiscard]] static LiveFile open(int place, std::string path);
    [[nodiscard]] std::string seal_name() const;
    [[nodiscard]] std::shared_ptr<Disk> disk(bool is_direct) const;
};

// Whether the module can seal files there: it needs handles, generations, and a way to write
// without moving a file's times.
[[nodiscard]] bool can_be_sealed(int lower);

// O_PATH. Empty if the path leads nowhere, through a symbolic link, or into another mount.
[[nodiscard]] Fd find_in_lower(int lower, const std::string& path);

class Seals {
  public:
    // The lower's root, open for reading, is borrowed. Tells the module of the directory.
    Seals(int lower, Fd directory, ModuleCall call);

    [[nodiscard]] int lower() const { return lower_; }
    [[nodiscard]] int directory() const { return directory_.get(); }

    // Null if there is none, unless it is to be made.
    [[nodiscard]] std::shared_ptr<Disk> open(const std::string& name, bool makes = false) const;
    void remove(const std::string& name);
    // Counts the space that the seal comes to take or give up during the call.
    void account(const std::string& name, const std::function<void()>& change);
    void set_totals(uint64_t files, uint64_t bytes);
    [[nodiscard]] uint64_t files() const { return files_; }
    [[nodiscard]] uint64_t bytes() const { return bytes_; }

    [[nodiscard]] bool is_sealed(int file) const;
    // Waits for any check to end. These two throw EBUSY and ESTALE as the module gives them.
    [[nodiscard]] std::optional<Ranges> unseal(const LiveFile& live);
    void seal(const LiveFile& live) const;
    // Returns 0 or an errno.
    [[nodiscard]] int mend(const LiveFile& live, uint64_t offset,
                           std::span<const char> block) const;
    // Empty if some have been dropped.
    [[nodiscard]] std::optional<std::string> take_notices() const;

    // While this is held, a file that is sealed at two moments was sealed in between.
    [[nodiscard]] std::unique_lock<std::mutex> hold() { return std::unique_lock(checking_); }

  private:
    int lower_;
    Fd directory_;
    ModuleCall call_;
    std::mutex checking_;
    std::atomic<uint64_t> files_ = 0;
    std::atomic<uint64_t> bytes_ = 0;
};

}  // namespace qufs::integrity
