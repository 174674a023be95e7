// SPDX-License-Identifier: GPL-2.0-only
// The daemon's directory, and the documents in it.
//
// A document NAME is the file NAME.json: {"format": "qufs-NAME", "version": 1, "content": ...,
// "sha256": ...}, where the sum is that of the content in compact form. The sum may be left out, so
// that a damaged file can be mended in an editor.
#pragma once

#include <qufs/types.h>

#include <chrono>
#include <functional>
#include <mutex>
#include <string>

#include "io/fd.hpp"
#include "io/json.hpp"

namespace qufs::state {

// How long to wait for a predecessor that is on its way out.
inline constexpr std::chrono::milliseconds kLockWait{3000};

// Makes the directory if need be, and locks it for as long as the result is open. Throws if anyone
// else could enter it, and EBUSY if another daemon holds it. Empty if it cannot be made.
[[nodiscard]] Fd claim_directory(int parent, const std::string& name,
                                 std::chrono::milliseconds wait = kLockWait);

// Thread-safe. A lower that is read-only or full may have no such directory, and then no documents.
class Directory {
  public:
    // The descriptor is borrowed.
    explicit Directory(int parent, std::chrono::milliseconds wait = kLockWait,
                       std::string name = QUFS_STATE_DIRECTORY);

    // Calls `read` with the content, if the document exists. Throws EBADMSG, naming the file, if it
    // is damaged or `read` throws; and EPROTO if it is of a later version.
    void load(const std::string& name, const std::function<void(const Json&)>& read);

    // Atomic and durable.
    void store(const std::string& name, const Json& content);

    // Borrowed. Throws if the directory is missing and cannot be made.
    [[nodiscard]] int descriptor();

    // Empty if it cannot be made.
    [[nodiscard]] Fd subdirectory(const std::string& name);

  private:
    int parent_;
    std::string name_;
    std::mutex mutex_;
    Fd directory_;
};

[[nodiscard]] std::string sha256_hex(std::string_view bytes);

}  // namespace qufs::state
