// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>

#include <array>
#include <cstdint>

namespace qufs::differential {

inline constexpr const char* kAccessAcl = "system.posix_acl_access";
inline constexpr const char* kDefaultAcl = "system.posix_acl_default";

// An ACL with one named user, as the value of an extended attribute.
struct Acl {
    // Each octal digit of @rights is one entry's: owner, named user, group, mask, others.
    Acl(std::uint32_t user, unsigned rights)
        : entries{{{ACL_USER_OBJ, digit(rights, 4), kNobody},
                   {ACL_USER, digit(rights, 3), user},
                   {ACL_GROUP_OBJ, digit(rights, 2), kNobody},
                   {ACL_MASK, digit(rights, 1), kNobody},
                   {ACL_OTHER, digit(rights, 0), kNobody}}} {}

    posix_acl_xattr_header header{POSIX_ACL_XATTR_VERSION};
    std::array<posix_acl_xattr_entry, 5> entries;

  private:
    static constexpr auto kNobody = static_cast<std::uint32_t>(ACL_UNDEFINED_ID);

    static std::uint16_t digit(unsigned rights, unsigned place) {
        return (rights >> (3 * place)) & 7U;
    }
};

}  // namespace qufs::differential
