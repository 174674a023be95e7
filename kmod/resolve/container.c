// SPDX-License-Identifier: GPL-2.0-only
#include "container.h"

#include <linux/namei.h>
#include <linux/slab.h>

#include "name.h"
#include "vfs/scan.h"

struct member {
	struct list_head link;
	char name[];
};

static int collect(void *members, const struct qstr *name, u64 inode, unsigned int type)
{
	struct member *member;

	if (qufs_name_is_dots(name))
		return 0;
	if (type == DT_DIR)
		return -ENOTEMPTY;
	member = kzalloc(struct_size(member, name, name->len + 1), GFP_KERNEL_ACCOUNT);
	if (!member)
		return -ENOMEM;
	memcpy(member->name, name->name, name->len);
	if (!strcmp(member->name, QUFS_POLICY_FILE))
		list_add_tail(&member->link, members);
	else
		list_add(&member->link, members);
	return 0;
}

static int remove_member(struct qufs_mount *mount, struct dentry *container, const char *name)
{
	struct dentry *lower = lookup_one_len(name, container, strlen(name));
	int error = 0;

	if (IS_ERR(lower))
		return PTR_ERR(lower);
	if (d_is_positive(lower))
		error = vfs_unlink(&nop_mnt_idmap, d_inode(container), lower, NULL);
	qufs_cache_forget(&mount->cache, lower);
	dput(lower);
	return error;
}

int qufs_container_remove(struct qufs_mount *mount, struct dentry *container)
{
	struct inode *parent = d_inode(container->d_parent);
	struct member *member, *next;
	LIST_HEAD(members);
	int error;

	if (check_sticky(&nop_mnt_idmap, parent, d_inode(container)))
		return -EPERM;
	error = qufs_scan(mount, container, collect, &members);
	inode_lock_nested(d_inode(container), I_MUTEX_PARENT2);
	list_for_each_entry_safe(member, next, &members, link) {
		error = error ?: remove_member(mount, container, member->name);
		kfree(member);
	}
	inode_unlock(d_inode(container));
	return error ?: vfs_rmdir(&nop_mnt_idmap, parent, container);
}
