// SPDX-License-Identifier: GPL-2.0-only
#include "service/permission.hpp"

#include <endian.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <sys/stat.h>

#include <algorithm>
#include <cstring>

namespace qufs::service {
namespace {

bool is_member(const Request& sender, uint32_t gid) {
    return sender.gid == gid || std::ranges::find(sender.groups, gid) != sender.groups.end();
}

// For a sender who is not the owner. The mode's group bits are the mask.
bool acl_permits(std::string_view acl, const history::Attributes& file, const Request& sender,
                 unsigned wanted) {
    posix_acl_xattr_header header{};
    posix_acl_xattr_entry entry{};
    if (acl.size() <= sizeof header || (acl.size() - sizeof header) % sizeof entry != 0) {
        return false;
    }
    std::memcpy(&header, acl.data(), sizeof header);
    if (le32toh(header.a_version) != POSIX_ACL_XATTR_VERSION) {
        return false;
    }
    const unsigned mask = file.mode >> 3U;
    bool in_a_group = false;
    bool group_permits = false;
    for (size_t offset = sizeof header; offset < acl.size(); offset += sizeof entry) {
        std::memcpy(&entry, &acl[offset], sizeof entry);
        const unsigned tag = le16toh(entry.e_tag);
        const uint32_t id = le32toh(entry.e_id);
        const bool is_enough = (le16toh(entry.e_perm) & mask & wanted) == wanted;
        if (tag == ACL_USER && id == sender.uid) {
            return is_enough;
        }
        if ((tag == ACL_GROUP_OBJ && is_member(sender, file.gid)) ||
            (tag == ACL_GROUP && is_member(sender, id))) {
            in_a_group = true;
            group_permits = group_permits || is_enough;
        }
    }
    return in_a_group ? group_permits : (file.mode & wanted) == wanted;
}

// NFS version 4 shows an ACL in a form of its own: a count, and for each entry three words and a
// name. One that names anybody in particular may say more than the mode does.
bool names_anybody(std::string_view acl) {
    constexpr size_t kWord = 4;
    for (size_t at = kWord; at < acl.size();) {
        uint32_t length = 0;
        if (acl.size() - at < 4 * kWord) {
            return true;
        }
        std::memcpy(&length, &acl[at + 3 * kWord], kWord);
        const std::string_view who = acl.substr(at + 4 * kWord, be32toh(length));
        if (who != "OWNER@" && who != "GROUP@" && who != "EVERYONE@") {
            return true;
        }
        at += 4 * kWord + (who.size() + kWord - 1) / kWord * kWord;
    }
    return false;
}

}  // namespace

bool permits(const history::Attributes& file, const Request& sender, unsigned wanted) {
    const bool executes = (wanted & X_OK) != 0 && !S_ISDIR(file.mode);
    if (sender.has(QUFS_REQUEST_READS_ALL)) {
        return !executes || (file.mode & (S_IXUSR | S_IXGRP | S_IXOTH)) != 0;
    }
    if (sender.uid == file.uid) {
        return (file.mode >> 6U & wanted) == wanted;
    }
    const auto remote = std::ranges::find(file.xattrs, "system.nfs4_acl", &history::Xattr::name);
    if (!file.xattrs_known || (remote != file.xattrs.end() && names_anybody(remote->value))) {
        return false;
    }
    // Linux ignores an ACL whose mask is empty.
    const auto acl =
        std::ranges::find(file.xattrs, "system.posix_acl_access", &history::Xattr::name);
    if (acl != file.xattrs.end() && (file.mode & S_IRWXG) != 0) {
        return acl_permits(acl->value, file, sender, wanted);
    }
    return (file.mode >> (is_member(sender, file.gid) ? 3U : 0U) & wanted) == wanted;
}

}  // namespace qufs::service
