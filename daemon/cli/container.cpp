// SPDX-License-Identifier: GPL-2.0-only
#include "cli/container.hpp"

#include <fmt/core.h>
#include <qufs/types.h>

#include <algorithm>
#include <csignal>
#include <cstdio>
#include <functional>
#include <set>

#include "io/error.hpp"
#include "io/file.hpp"
#include "io/text.hpp"

namespace qufs::cli {
namespace {

// Where the policy file is while it is not in force.
constexpr const char* kIdlePolicyFile = QUFS_POLICY_FILE ".idle";

// Steps that can be undone. Signals wait until it is over.
class Transaction {
  public:
    Transaction() {
        sigset_t all{};
        sigfillset(&all);
        ::pthread_sigmask(SIG_BLOCK, &all, &signals_);
    }
    Transaction(const Transaction&) = delete;
    Transaction& operator=(const Transaction&) = delete;
    ~Transaction() { ::pthread_sigmask(SIG_SETMASK, &signals_, nullptr); }

    void on_failure(std::function<void()> undo) { undo_.push_back(std::move(undo)); }

    // Undoing stops at a step that fails, so that those before it still make sense.
    [[noreturn]] void abandon(const Error& cause, const std::string& container) {
        try {
            std::for_each(undo_.rbegin(), undo_.rend(), [](const auto& undo) { undo(); });
        } catch (const Error& error) {
            throw Error(cause.code(),
                        fmt::format("{}; while undoing, {}; nothing is lost, but some "
                                    "files are in {} and some outside it",
                                    cause.what(), error.what(), quote(container)));
        }
        throw Error(cause.code(), fmt::format("{}; nothing was changed", cause.what()));
    }

  private:
    sigset_t signals_{};
    std::vector<std::function<void()>> undo_;
};

void require(int result, std::string_view verb, const std::string& name) {
    if (result >= 0) {
        return;
    }
    const int code = errno;
    const std::string action = fmt::format("cannot {} {}", verb, quote(name));
    if (code == EROFS) {
        throw Error(code, action + ": its policy refuses, or the mount is read-only");
    }
    throw_errno(action, code);
}

void rename_to_free_name(const Representation& from, const Representation& to) {
    const char* source = from.name.c_str();
    const char* target = to.name.c_str();
    int result = ::renameat2(from.directory, source, to.directory, target, RENAME_NOREPLACE);
    // NFS has no such flag. Nor would link() and unlink() do: NFS keeps an unlinked name that is in
    // use, as .nfsXXXX.
    if (result < 0 && errno == EINVAL) {
        if (stat_at(to.directory, to.name)) {
            throw_errno(fmt::format("cannot move {}", quote(from.name)), EEXIST);
        }
        result = ::renameat(from.directory, source, to.directory, target);
    }
    require(result, "move", from.name);
}

void move(Transaction& transaction, const Representation& from, const Representation& to) {
    rename_to_free_name(from, to);
    transaction.on_failure([from, to] { rename_to_free_name(to, from); });
}

void sync_directory(int directory, const std::string& name) {
    const Fd readable(::openat(directory, ".", O_RDONLY | O_CLOEXEC));
    if (readable) {
        require(::fsync(readable.get()), "sync", name);
    }
}

void check_files(const std::vector<Representation>& files) {
    std::set<std::string> names;
    for (const Representation& file : files) {
        const std::optional<struct stat> status = stat_at(file.directory, file.name);
        if (!status) {
            throw_errno(fmt::format("cannot find the stored file {}", quote(file.name)), ENOENT);
        }
        if (!S_ISREG(status->st_mode)) {
            throw Error(EINVAL, fmt::format("{} is not a regular file", quote(file.name)));
        }
        if (file.name == QUFS_POLICY_FILE || file.name == kIdlePolicyFile) {
            throw Error(EINVAL, fmt::format("the name {} is reserved", quote(file.name)));
        }
        if (!names.insert(file.name).second) {
            throw Error(EEXIST, fmt::format("two of the files are called {}", quote(file.name)));
        }
    }
}

void write_idle_policy(Transaction& transaction, int container, const std::string& text) {
    const Fd file = open_at(container, kIdlePolicyFile, O_WRONLY | O_CREAT | O_EXCL, 0644);
    transaction.on_failure([container] {
        require(::unlinkat(container, kIdlePolicyFile, 0), "remove", kIdlePolicyFile);
    });
    write_all(file.get(), text, QUFS_POLICY_FILE);
    require(::fsync(file.get()), "sync", QUFS_POLICY_FILE);
}

}  // namespace

// The policy comes into force last, since it may refuse edits. Until then the container is closed
// to others, since it would show them anything.
void make_container(int parent, const std::string& container, const std::string& policy_text,
                    const std::vector<Representation>& files) {
    check_files(files);
    Transaction transaction;
    Fd directory;
    mode_t mode = 0;
    try {
        require(::mkdirat(parent, container.c_str(), 0777), "make", container);
        transaction.on_failure([&] {
            require(::unlinkat(parent, container.c_str(), AT_REMOVEDIR), "remove", container);
        });
        directory = open_at(parent, container, O_RDONLY | O_DIRECTORY | O_NOFOLLOW);
        mode = stat_of(directory.get()).st_mode & ALLPERMS;
        require(::fchmod(directory.get(), mode & ~077U), "restrict", container);
        write_idle_policy(transaction, directory.get(), policy_text);
        for (const Representation& file : files) {
            move(transaction, file, {directory.get(), file.name});
        }
        move(transaction, {directory.get(), kIdlePolicyFile}, {directory.get(), QUFS_POLICY_FILE});
    } catch (const Error& error) {
        transaction.abandon(error, container);
    }
    require(::fchmod(directory.get(), mode), "open up", container);
    sync_directory(directory.get(), container);
    sync_directory(parent, container);
}

// The policy goes out of force first: whether it allows that decides whether the caller may unwrap.
std::vector<std::string> dissolve_container(int parent, const std::string& container,
                                            bool dry_run) {
    const Fd directory = open_at(parent, container, O_PATH | O_DIRECTORY | O_NOFOLLOW);
    std::vector<std::string> names;
    std::vector<std::string> generated;
    for (DirectoryEntry& entry : list_directory(directory.get())) {
        if (entry.name.starts_with(QUFS_SHARED_PREFIX)) {
            generated.push_back(std::move(entry.name));
            continue;
        }
        if (entry.name == QUFS_POLICY_FILE || entry.name == kIdlePolicyFile) {
            continue;
        }
        if (stat_at(parent, entry.name)) {
            throw Error(EEXIST, fmt::format("{} exists beside {}; rename it first",
                                            quote(entry.name), quote(container)));
        }
        names.push_back(std::move(entry.name));
    }
    std::ranges::sort(names);
    if (dry_run) {
        return names;
    }

    Transaction transaction;
    try {
        if (stat_at(directory.get(), QUFS_POLICY_FILE)) {
            move(transaction, {directory.get(), QUFS_POLICY_FILE},
                 {directory.get(), kIdlePolicyFile});
        }
        for (const std::string& name : names) {
            move(transaction, {directory.get(), name}, {parent, name});
        }
        sync_directory(parent, container);
        if (stat_at(directory.get(), kIdlePolicyFile)) {
            generated.emplace_back(kIdlePolicyFile);
        }
        for (const std::string& name : generated) {
            require(::unlinkat(directory.get(), name.c_str(), 0), "remove", name);
        }
    } catch (const Error& error) {
        transaction.abandon(error, container);
    }
    require(::unlinkat(parent, container.c_str(), AT_REMOVEDIR),
            "remove, after moving the files out of it,", container);
    return names;
}

}  // namespace qufs::cli
