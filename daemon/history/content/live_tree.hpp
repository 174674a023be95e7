// SPDX-License-Identifier: GPL-2.0-only
// The lower as it is now. Paths are normal and from its root ("/", "/a/b"). No symbolic link is
// followed, no other mount entered, no access time changed, and nothing but regular files and
// directories opened. The state directory does not exist here.
//
// What is not there gives an empty result; other failures throw Error. Thread-safe.
#pragma once

#include <functional>
#include <memory>
#include <span>

#include "history/spool/record.hpp"
#include "io/disk.hpp"

namespace qufs::history {

struct LiveEntry {
    FileId file;
    Attributes attributes;  // with the xattrs
    std::string target;     // of a symbolic link
    int64_t born_ns = 0;    // 0 if the lower does not say
    uint64_t allocated_bytes = 0;
};

// A regular file, open for reading.
class LiveFile {
  public:
    struct Status {
        uint64_t inode = 0;
        uint64_t size = 0;
        int64_t ctime_ns = 0;
    };

    virtual ~LiveFile() = default;

    [[nodiscard]] virtual Status status() = 0;
    // Short only at the end of the file.
    [[nodiscard]] virtual size_t read(uint64_t offset, std::span<char> buffer) = 0;
    // The first offset from this one on that is not known to be in a hole: at most the size, unless
    // the offset is past it.
    [[nodiscard]] virtual uint64_t skip_hole(uint64_t offset) = 0;
};

class LiveTree {
  public:
    virtual ~LiveTree() = default;

    [[nodiscard]] virtual std::optional<LiveEntry> stat(const std::string& path) = 0;
    // By handle, so it finds nothing if the lower has none. It does find a file that is only kept.
    [[nodiscard]] virtual std::optional<LiveEntry> stat(const FileId& file) = 0;
    [[nodiscard]] virtual std::optional<LiveEntry> stat(KeptId kept) = 0;
    // A directory's first `limit` names past `after`, in byte order.
    [[nodiscard]] virtual std::vector<std::string> list(const std::string& path,
                                                        const std::string& after, size_t limit) = 0;

    [[nodiscard]] virtual std::unique_ptr<LiveFile> open(const std::string& path) = 0;
    [[nodiscard]] virtual std::unique_ptr<LiveFile> open(const FileId& file) = 0;
    [[nodiscard]] virtual std::unique_ptr<LiveFile> open(KeptId kept) = 0;

    // As LiveEntry::born_ns, of the spool's directory.
    [[nodiscard]] virtual int64_t spool_born_ns() const { return 0; }

    // Makes the whole lower durable.
    virtual void sync() = 0;
};

// Comes before each read of a file. Throws EIO if it knows the range to be damaged.
using Verify = std::function<void(int file, DiskRange range)>;

// Borrows the descriptors of the lower's root, open for reading, and of the spool's directory.
[[nodiscard]] std::unique_ptr<LiveTree> open_live_tree(int lower, int spool, Verify verify = {});

}  // namespace qufs::history
