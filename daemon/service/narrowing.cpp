// SPDX-License-Identifier: GPL-2.0-only
#include "service/narrowing.hpp"

#include <sys/stat.h>

#include <algorithm>

namespace qufs::service {
namespace {

using history::Attributes;

constexpr uint32_t kRead = S_IRUSR | S_IRGRP | S_IROTH;
constexpr uint32_t kSearch = S_IXUSR | S_IXGRP | S_IXOTH;

bool is_acl(const history::Xattr& xattr) {
    return xattr.name == "system.posix_acl_access" || xattr.name == "system.nfs4_acl";
}

std::string acl_of(const Attributes& file) {
    const auto acl = std::ranges::find_if(file.xattrs, is_acl);
    return acl == file.xattrs.end() ? "" : acl->value;
}

bool is_open_to_all(const Attributes& file, uint32_t bits) {
    return (file.mode & bits) == bits && file.xattrs_known &&
           std::ranges::none_of(file.xattrs, [](const history::Xattr& xattr) {
               return xattr.name == "system.posix_acl_access";
           });
}

// To its owner, if that is also the owner of what closes it; or else to root.
void close_as(Attributes& file, const Attributes& closer, uint32_t bits) {
    file.mode &= ~static_cast<uint32_t>(S_IRWXG | S_IRWXO);
    std::erase_if(file.xattrs, is_acl);
    if (file.uid != closer.uid || (closer.mode & bits & S_IRWXU) != (bits & S_IRWXU)) {
        file.uid = 0;
    }
}

}  // namespace

void narrow(Attributes& attributes, const history::Trail& then,
            std::span<const history::Trail> heirs) {
    const Attributes own = then.back().attributes;
    const uint32_t bits = S_ISDIR(own.mode) ? kRead | kSearch : kRead;
    if (S_ISLNK(own.mode)) {
        return;
    }
    if (!own.xattrs_known) {
        close_as(attributes, own, 0);
    }
    for (const history::Trail& heir : heirs) {
        const Attributes& later = heir.back().attributes;
        if (S_ISDIR(own.mode) && !S_ISDIR(later.mode)) {
            continue;
        }
        if (later.uid == own.uid && later.gid == own.gid && later.xattrs_known &&
            acl_of(later) == acl_of(own)) {
            attributes.mode &= later.mode | ~bits;
        } else if (!is_open_to_all(later, bits)) {
            close_as(attributes, later, bits);
        }
        // The directories that both have are narrowed by themselves.
        size_t index = 1;
        while (index + 1 < std::min(then.size(), heir.size()) &&
               then[index].name == heir[index].name) {
            ++index;
        }
        for (; index + 1 < heir.size(); ++index) {
            const bool is_same =
                std::any_of(then.begin(), then.end() - 1, [&](const history::Entry& entry) {
                    return entry.node != history::NodeId::none && entry.node == heir[index].node;
                });
            if (!is_same && !is_open_to_all(heir[index].attributes, kSearch)) {
                close_as(attributes, heir[index].attributes, kSearch);
            }
        }
    }
}

}  // namespace qufs::service
