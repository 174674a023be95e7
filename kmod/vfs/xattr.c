// SPDX-License-Identifier: GPL-2.0-only
/*
 * Extended attributes and ACLs. The VFS has already translated values for the
 * caller's user namespace, so the lower is called below the layer that would
 * do it again.
 */
#include "operations.h"

#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <linux/xattr.h>

#include "capture/step.h"
#include "dentry.h"
#include "reclaim/relief.h"
#include "served/node.h"

static int get(const struct xattr_handler *handler, struct dentry *dentry, struct inode *inode,
	       const char *name, void *buffer, size_t size)
{
	if (qufs_served_node(inode))
		return qufs_served_getxattr(inode, name, buffer, size);
	if (qufs_inode(inode)->generated && !strcmp(name, XATTR_NAME_CAPS))
		return -ENODATA;
	return __vfs_getxattr(qufs_lower(dentry), qufs_lower_inode(inode), name, buffer, size);
}

static int set_once(struct dentry *dentry, const char *name, const void *value, size_t size,
		    int flags)
{
	struct dentry *lower = qufs_lower(dentry);
	struct qufs_step step;
	int error = qufs_attributes_begin(dentry, &step);

	if (error)
		return error;
	inode_lock(d_inode(lower));
	if (value)
		error = __vfs_setxattr_locked(&nop_mnt_idmap, lower, name, value, size, flags,
					      NULL);
	else
		error = __vfs_removexattr_locked(&nop_mnt_idmap, lower, name, NULL);
	inode_unlock(d_inode(lower));
	qufs_attributes_end(dentry, &step, error);
	return error;
}

static int set(const struct xattr_handler *handler, struct mnt_idmap *idmap, struct dentry *dentry,
	       struct inode *inode, const char *name, const void *value, size_t size, int flags)
{
	return qufs_with_room(dentry->d_sb, 0, set_once(dentry, name, value, size, flags));
}

static const struct xattr_handler any_name = { .prefix = "", .get = get, .set = set };

const struct xattr_handler *qufs_xattr_handlers[] = { &any_name, NULL };

ssize_t qufs_listxattr(struct dentry *dentry, char *list, size_t size)
{
	ssize_t length = vfs_listxattr(qufs_lower(dentry), list, size);

	if (!size || !qufs_inode(d_inode(dentry))->generated)
		return length;
	for (ssize_t at = 0; at < length; at += strlen(list + at) + 1) {
		if (!strcmp(list + at, XATTR_NAME_CAPS)) {
			length -= sizeof(XATTR_NAME_CAPS);
			memmove(list + at, list + at + sizeof(XATTR_NAME_CAPS), length - at);
			break;
		}
	}
	return length;
}

static const char *acl_name(int type)
{
	return type == ACL_TYPE_ACCESS ? XATTR_NAME_POSIX_ACL_ACCESS : XATTR_NAME_POSIX_ACL_DEFAULT;
}

/* Our own checks are the lower's. This is for overlayfs, which makes its own. */
struct posix_acl *qufs_get_inode_acl(struct inode *inode, int type, bool rcu)
{
	if (!IS_ENABLED(CONFIG_FS_POSIX_ACL))
		return NULL;
	if (qufs_served_node(inode))
		return rcu ? ERR_PTR(-ECHILD) : qufs_served_get_acl(inode, acl_name(type));
	if (!IS_POSIXACL(qufs_lower_inode(inode)))
		return NULL;
	return rcu ? get_cached_acl_rcu(qufs_lower_inode(inode), type) :
		     get_inode_acl(qufs_lower_inode(inode), type);
}

struct posix_acl *qufs_get_acl(struct mnt_idmap *idmap, struct dentry *dentry, int type)
{
	if (qufs_dentry_is_served(dentry))
		return qufs_served_get_acl(d_inode(dentry), acl_name(type));
	return vfs_get_acl(&nop_mnt_idmap, qufs_lower(dentry), acl_name(type));
}

static int set_acl_once(struct dentry *dentry, struct posix_acl *acl, int type)
{
	struct dentry *lower = qufs_lower(dentry);
	struct qufs_step step;
	int error = qufs_attributes_begin(dentry, &step);

	if (error)
		return error;
	error = acl ? vfs_set_acl(&nop_mnt_idmap, lower, acl_name(type), acl) :
		      vfs_remove_acl(&nop_mnt_idmap, lower, acl_name(type));
	qufs_attributes_end(dentry, &step, error);
	return error;
}

int qufs_set_acl(struct mnt_idmap *idmap, struct dentry *dentry, struct posix_acl *acl, int type)
{
	return qufs_with_room(dentry->d_sb, 0, set_acl_once(dentry, acl, type));
}
