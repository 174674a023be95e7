// SPDX-License-Identifier: GPL-2.0-only
/* Permissions and attributes of served inodes. */
#include "node.h"

#include <linux/posix_acl_xattr.h>
#include <linux/xattr.h>

#include "capture/xattrs.h"
#include "vfs/operations.h"

static int check_permission(struct mnt_idmap *idmap, struct inode *inode, int mask)
{
	int access;

	if (mask & MAY_WRITE)
		return -EROFS;
	access = qufs_served_access(inode, !(mask & MAY_NOT_BLOCK));
	if (access < 0)
		return access;
	return mask & (MAY_READ | MAY_EXEC) & ~access ? -EACCES : 0;
}

static int get_attributes(struct mnt_idmap *idmap, const struct path *path, struct kstat *stat,
			  u32 request_mask, unsigned int flags)
{
	struct inode *inode = d_inode(path->dentry);
	struct qufs_mount *mount = qufs_mount(inode->i_sb);

	generic_fillattr(&nop_mnt_idmap, request_mask, inode, stat);
	stat->dev = mount->lower_device;
	return qufs_mount_map_device(mount, QUFS_SERVED_VIEW, &stat->dev);
}

static int refuse_attributes(struct mnt_idmap *idmap, struct dentry *dentry,
			     struct iattr *attributes)
{
	return -EROFS;
}

static bool has_name(const struct qufs_xattr *xattr, const char *name)
{
	return strlen(name) == xattr->name_length && !memcmp(xattr->name, name, xattr->name_length);
}

static const u8 *packed_xattrs(const struct qufs_served *reply)
{
	return (const u8 *)(reply + 1) + reply->target_length;
}

static bool find_xattr(const struct qufs_served *reply, const char *name, struct qufs_xattr *xattr)
{
	const u8 *packed = packed_xattrs(reply);
	size_t length = reply->xattrs_length;

	while (qufs_xattrs_next(&packed, &length, xattr)) {
		if (has_name(xattr, name))
			return !has_name(xattr, XATTR_NAME_CAPS);
	}
	return false;
}

static ssize_t copy_value(const struct qufs_xattr *xattr, void *buffer, size_t size)
{
	if (size && size < xattr->value_length)
		return -ERANGE;
	if (size)
		memcpy(buffer, xattr->value, xattr->value_length);
	return xattr->value_length;
}

ssize_t qufs_served_getxattr(struct inode *inode, const char *name, void *buffer, size_t size)
{
	struct qufs_served *reply = qufs_served_get_reply(inode);
	struct qufs_xattr xattr;
	ssize_t result;

	if (IS_ERR(reply))
		return PTR_ERR(reply);
	result = find_xattr(reply, name, &xattr) ? copy_value(&xattr, buffer, size) : -ENODATA;
	qufs_served_put_reply(inode, reply);
	return result;
}

struct posix_acl *qufs_served_get_acl(struct inode *inode, const char *name)
{
	struct qufs_served *reply = qufs_served_get_reply(inode);
	struct posix_acl *acl = NULL;
	struct qufs_xattr xattr;

	if (IS_ERR(reply))
		return ERR_CAST(reply);
	if (IS_ENABLED(CONFIG_FS_POSIX_ACL) && find_xattr(reply, name, &xattr))
		acl = posix_acl_from_xattr(&init_user_ns, xattr.value, xattr.value_length);
	qufs_served_put_reply(inode, reply);
	return acl;
}

static bool is_listed(const struct qufs_xattr *xattr)
{
	if (xattr->name_length >= XATTR_TRUSTED_PREFIX_LEN &&
	    !memcmp(xattr->name, XATTR_TRUSTED_PREFIX, XATTR_TRUSTED_PREFIX_LEN))
		return ns_capable_noaudit(&init_user_ns, CAP_SYS_ADMIN);
	return !has_name(xattr, XATTR_NAME_CAPS);
}

static ssize_t copy_names(const struct qufs_served *reply, char *list, size_t size)
{
	size_t length = reply->xattrs_length, used = 0;
	const u8 *packed = packed_xattrs(reply);
	struct qufs_xattr xattr;

	while (qufs_xattrs_next(&packed, &length, &xattr)) {
		if (!is_listed(&xattr))
			continue;
		if (size && size - used <= xattr.name_length)
			return -ERANGE;
		if (size) {
			memcpy(list + used, xattr.name, xattr.name_length);
			list[used + xattr.name_length] = '\0';
		}
		used += xattr.name_length + 1;
	}
	return used;
}

static ssize_t list_xattrs(struct dentry *dentry, char *list, size_t size)
{
	struct qufs_served *reply = qufs_served_get_reply(d_inode(dentry));
	ssize_t result;

	if (IS_ERR(reply))
		return PTR_ERR(reply);
	result = copy_names(reply, list, size);
	qufs_served_put_reply(d_inode(dentry), reply);
	return result;
}

#define COMMON_OPERATIONS                                                                          \
	.permission = check_permission, .getattr = get_attributes, .setattr = refuse_attributes,   \
	.listxattr = list_xattrs

const struct inode_operations qufs_served_inode_operations = {
	COMMON_OPERATIONS,
	QUFS_ACL_OPERATIONS,
};

const struct inode_operations qufs_served_directory_inode_operations = {
	COMMON_OPERATIONS,
	QUFS_ACL_OPERATIONS,
	.lookup = qufs_served_lookup,
};

const struct inode_operations qufs_served_symlink_operations = {
	COMMON_OPERATIONS,
	.get_link = simple_get_link,
};
