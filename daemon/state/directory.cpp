// SPDX-License-Identifier: GPL-2.0-only
#include "state/directory.hpp"

#include <fmt/core.h>
#include <openssl/sha.h>
#include <sys/file.h>

#include <thread>

#include "io/error.hpp"
#include "io/file.hpp"
#include "io/text.hpp"

namespace qufs::state {
namespace {

constexpr int64_t kVersion = 1;
constexpr size_t kDocumentMax = 32 << 20;

void lock(int directory, const std::string& name, std::chrono::milliseconds wait) {
    const auto deadline = std::chrono::steady_clock::now() + wait;
    while (::flock(directory, LOCK_EX | LOCK_NB) < 0) {
        if (errno != EWOULDBLOCK) {
            throw_errno(fmt::format("cannot lock {}", quote(name)));
        }
        if (std::chrono::steady_clock::now() >= deadline) {
            throw Error(EBUSY, fmt::format("{} is in use by another qufsd: its directory is "
                                           "mounted already (bind that mount instead)",
                                           quote(name)));
        }
        std::this_thread::sleep_for(std::chrono::milliseconds(20));
    }
}

const Json& verified_content(const Json& document, const std::string& name) {
    if (document["format"].string() != "qufs-" + name) {
        throw_unknown("format", document["format"].string(), {"qufs-" + name});
    }
    if (document["version"].integer() != kVersion) {
        throw Error(EPROTO, fmt::format("it has version {}, and this qufsd reads version {}",
                                        document["version"].integer(), kVersion));
    }
    for (const auto& [key, value] : document.members()) {
        if (key != "format" && key != "version" && key != "content" && key != "sha256") {
            throw_unknown("member", key, {"format", "version", "content", "sha256"});
        }
    }
    const Json& content = document["content"];
    if (document.has("sha256") && document["sha256"].string() != sha256_hex(content.compact())) {
        throw Error(EBADMSG, "its checksum does not match");
    }
    return content;
}

}  // namespace

std::string sha256_hex(std::string_view bytes) {
    std::string digest(SHA256_DIGEST_LENGTH, '\0');
    if (SHA256(reinterpret_cast<const unsigned char*>(bytes.data()), bytes.size(),
               reinterpret_cast<unsigned char*>(digest.data())) == nullptr) {
        throw Error(EIO, "libcrypto cannot compute SHA-256");
    }
    return to_hex(digest);
}

Fd claim_directory(int parent, const std::string& name, std::chrono::milliseconds wait) {
    if (::mkdirat(parent, name.c_str(), 0700) < 0) {
        const int code = errno;
        const std::optional<struct stat> existing = stat_at(parent, name);
        if (!existing) {
            errno = code;
            return {};
        }
        if (!S_ISDIR(existing->st_mode)) {
            throw Error(ENOTDIR, fmt::format("{} must be a directory, not a file or a symbolic "
                                             "link; move it away",
                                             quote(name)));
        }
    }
    Fd directory = open_at(parent, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW);
    const struct stat status = stat_of(directory.get());
    if (status.st_uid != ::geteuid() || (status.st_mode & 0777U) != 0700) {
        throw Error(EPERM,
                    fmt::format("{} must have owner {} and mode 0700, not owner {} and mode "
                                "{:04o}; check what it holds before correcting that",
                                quote(name), ::geteuid(), status.st_uid, status.st_mode & 0777U));
    }
    lock(directory.get(), name, wait);
    return directory;
}

Directory::Directory(int parent, std::chrono::milliseconds wait, std::string name)
    : parent_(parent), name_(std::move(name)), directory_(claim_directory(parent, name_, wait)) {}

void Directory::load(const std::string& name, const std::function<void(const Json&)>& read) {
    const std::string file = name + ".json";
    const std::scoped_lock guard(mutex_);
    if (!directory_ || !stat_at(directory_.get(), file)) {
        return;
    }
    try {
        const Fd input = open_at(directory_.get(), file, O_RDONLY | O_NOFOLLOW | O_NONBLOCK);
        read(verified_content(Json::parse(read_all(input.get(), kDocumentMax, file)), name));
    } catch (const Error& error) {
        if (error.code() == EPROTO) {
            throw Error(EPROTO, fmt::format("cannot read {}/{}: {}; upgrade qufs", printable(name_),
                                            file, error.what()));
        }
        throw Error(EBADMSG, fmt::format("{}/{} is damaged: {}; restore it from a backup, or mend "
                                         "it and delete its \"sha256\" member",
                                         printable(name_), file, error.what()));
    }
}

void Directory::store(const std::string& name, const Json& content) {
    const std::string text = Json::object({{"format", "qufs-" + name},
                                           {"version", kVersion},
                                           {"sha256", sha256_hex(content.compact())},
                                           {"content", content}})
                                 .pretty();
    if (text.size() > kDocumentMax) {
        throw Error(EFBIG, fmt::format("the {} would take over {} bytes", name, kDocumentMax));
    }
    const int directory = descriptor();
    const std::scoped_lock guard(mutex_);
    // The directory's own name must be durable too.
    checked(::fsync(open_at(parent_, ".", O_RDONLY).get()), "cannot sync the state's parent");
    replace_file(directory, name + ".json", text);
}

int Directory::descriptor() {
    const std::scoped_lock guard(mutex_);
    if (!directory_) {
        Fd made = claim_directory(parent_, name_);
        if (!made) {
            throw_errno("cannot make " + printable(name_));
        }
        directory_ = std::move(made);
    }
    return directory_.get();
}

Fd Directory::subdirectory(const std::string& name) {
    const std::scoped_lock guard(mutex_);
    return directory_ ? claim_directory(directory_.get(), name) : Fd();
}

}  // namespace qufs::state
