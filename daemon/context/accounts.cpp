// SPDX-License-Identifier: GPL-2.0-only
#include "context/accounts.hpp"

#include <fmt/core.h>
#include <grp.h>
#include <pwd.h>
#include <qufs/upcall.h>
#include <sys/stat.h>

#include <algorithm>
#include <utility>

#include "io/error.hpp"
#include "io/text.hpp"

namespace qufs::context {
namespace {

constexpr size_t kNamesMax = 2 * QUFS_GROUPS_MAX;
constexpr std::chrono::seconds kNameLifetime{60};  // for name services that have no file to watch

// The entry's strings point into the buffer.
template <typename Entry>
struct Record {
    Entry entry{};
    std::vector<char> buffer;
};

template <typename Key, typename Entry>
std::optional<Record<Entry>> look_up(int (*function)(Key, Entry*, char*, size_t, Entry**),
                                     std::type_identity_t<Key> key) {
    constexpr size_t kBufferMax = 64 << 20;
    Record<Entry> record;
    Entry* found = nullptr;
    int error = ERANGE;
    for (size_t size = 1024; error == ERANGE && size <= kBufferMax; size *= 4) {
        record.buffer.resize(size);
        error = function(key, &record.entry, record.buffer.data(), size, &found);
    }
    if (error != 0 && error != ENOENT && error != ESRCH) {
        throw_errno(fmt::format("cannot look up the account {}", key), error);
    }
    return found != nullptr ? std::optional(std::move(record)) : std::nullopt;
}

std::string user_name(uint32_t uid) {
    const auto record = look_up(::getpwuid_r, uid);
    return record ? record->entry.pw_name : "";
}

std::string group_name(uint32_t gid) {
    const auto record = look_up(::getgrgid_r, gid);
    return record ? record->entry.gr_name : "";
}

}  // namespace

Accounts::Accounts(std::string root, Invalidate invalidate)
    : root_(std::move(root)), invalidate_(std::move(invalidate)), stamp_(read_stamp()) {}

policy::Caller Accounts::identify(uint32_t uid, uint32_t gid, std::span<const uint32_t> groups) {
    watch();
    policy::Caller caller;
    caller.uid = uid;
    caller.user = cached(users_, uid, user_name);
    caller.groups.push_back({gid, cached(groups_, gid, group_name)});
    for (const uint32_t other : groups) {
        if (other != gid) {
            caller.groups.push_back({other, cached(groups_, other, group_name)});
        }
    }
    return caller;
}

policy::Caller Accounts::identify(const std::string& user) {
    const std::optional<uint32_t> number = parse_number<uint32_t>(user);
    auto record = look_up(::getpwnam_r, user.c_str());
    if (!record && number) {
        record = look_up(::getpwuid_r, *number);
        if (!record) {
            return identify(*number, *number, {});
        }
    }
    if (!record) {
        throw Error(EINVAL, fmt::format("unknown user {}; valid: a name from \"getent passwd\", or "
                                        "a number",
                                        quote(user)));
    }
    const passwd& entry = record->entry;
    std::vector<uint32_t> groups(QUFS_GROUPS_MAX);
    int count = QUFS_GROUPS_MAX;
    ::getgrouplist(entry.pw_name, entry.pw_gid, groups.data(), &count);
    groups.resize(static_cast<size_t>(std::clamp(count, 0, QUFS_GROUPS_MAX)));
    return identify(entry.pw_uid, entry.pw_gid, groups);
}

void Accounts::watch() {
    const std::scoped_lock lock(mutex_);
    const auto now = std::chrono::steady_clock::now();
    const Stamp stamp = read_stamp();
    const bool changed = std::exchange(stamp_, stamp) != stamp;
    if (changed || now >= forget_at_ || users_.size() + groups_.size() > kNamesMax) {
        users_.clear();
        groups_.clear();
        forget_at_ = now + kNameLifetime;
    }
    if (changed) {
        invalidate_(QUFS_FIELD_USER | QUFS_FIELD_GROUPS);
    }
}

Accounts::Stamp Accounts::read_stamp() const {
    struct stat users {};
    struct stat groups {};
    ::stat((root_ + "/etc/passwd").c_str(), &users);
    ::stat((root_ + "/etc/group").c_str(), &groups);
    return {static_cast<int64_t>(users.st_ino),
            users.st_size,
            users.st_ctim.tv_sec,
            users.st_ctim.tv_nsec,
            static_cast<int64_t>(groups.st_ino),
            groups.st_size,
            groups.st_ctim.tv_sec,
            groups.st_ctim.tv_nsec};
}

// A slow name service holds up only those who need it.
std::string Accounts::cached(Names& names, uint32_t id, std::string (*look_up)(uint32_t)) {
    std::unique_lock lock(mutex_);
    if (const auto known = names.find(id); known != names.end()) {
        return known->second;
    }
    const Stamp before = stamp_;
    lock.unlock();
    std::string name = look_up(id);
    lock.lock();
    if (stamp_ == before) {
        names[id] = name;
    }
    return name;
}

}  // namespace qufs::context
