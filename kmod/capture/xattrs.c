// SPDX-License-Identifier: GPL-2.0-only
#include "xattrs.h"

#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <linux/slab.h>
#include <linux/xattr.h>

#include <qufs/spool.h>

static ssize_t get_value(struct dentry *lower, const char *name, void *value, size_t size)
{
	ssize_t length = __vfs_getxattr(lower, d_inode(lower), name, value, size);
	struct posix_acl *acl;

	if (length != -EOPNOTSUPP)
		return length;
	acl = vfs_get_acl(&nop_mnt_idmap, lower, name);
	if (IS_ERR(acl))
		return PTR_ERR(acl);
	length = posix_acl_to_xattr(&init_user_ns, acl, value, size);
	posix_acl_release(acl);
	return length;
}

/* With no @buffer, it only measures. */
static ssize_t pack(struct dentry *lower, const char *names, size_t names_length, u8 *buffer,
		    size_t size)
{
	size_t used = 0;

	for (const char *name = names; name < names + names_length; name += strlen(name) + 1) {
		struct qufs_record_xattr header = { .name_length = cpu_to_le32(strlen(name)) };
		const size_t value = used + sizeof(header) + strlen(name);
		ssize_t length;

		if (value > size)
			return -ERANGE;
		length = get_value(lower, name, buffer && value < size ? buffer + value : NULL,
				   buffer ? size - value : 0);
		if (length == -ENODATA)
			continue;
		if (length < 0 || length > size - value)
			return length < 0 ? length : -ERANGE;
		if (buffer) {
			header.value_length = cpu_to_le32(length);
			memcpy(buffer + used, &header, sizeof(header));
			memcpy(buffer + used + sizeof(header), name, strlen(name));
		}
		used = value + length;
	}
	return used;
}

ssize_t qufs_xattrs_pack(struct dentry *lower, void **packed)
{
	ssize_t listed = vfs_listxattr(lower, NULL, 0), result;
	char *names;

	*packed = NULL;
	if (listed <= 0)
		return listed == -EOPNOTSUPP ? 0 : listed;
	if (listed > QUFS_RECORD_DATA_MAX)
		return -E2BIG;
	names = kvzalloc(listed + 1, GFP_KERNEL);
	if (!names)
		return -ENOMEM;
	listed = vfs_listxattr(lower, names, listed);
	result = listed > 0 ? pack(lower, names, listed, NULL, QUFS_RECORD_DATA_MAX) : listed;
	if (result > 0) {
		*packed = kvmalloc(result, GFP_KERNEL);
		result = *packed ? pack(lower, names, listed, *packed, result) : -ENOMEM;
	}
	kvfree(names);
	return result;
}

bool qufs_xattrs_next(const u8 **packed, size_t *length, struct qufs_xattr *xattr)
{
	struct qufs_record_xattr header;
	u64 size;

	if (*length < sizeof(header))
		return false;
	memcpy(&header, *packed, sizeof(header));
	xattr->name_length = le32_to_cpu(header.name_length);
	xattr->value_length = le32_to_cpu(header.value_length);
	size = sizeof(header) + (u64)xattr->name_length + xattr->value_length;
	if (size > *length || !xattr->name_length || xattr->name_length > XATTR_NAME_MAX)
		return false;
	xattr->name = (const char *)*packed + sizeof(header);
	xattr->value = xattr->name + xattr->name_length;
	*packed += size;
	*length -= size;
	return true;
}
