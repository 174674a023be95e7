// SPDX-License-Identifier: GPL-2.0-only
#include "container.h"

#include <linux/namei.h>
#include <linux/slab.h>

#include "capture/step.h"
#include "edit.h"
#include "name.h"
#include "vfs/change.h"
#include "vfs/scan.h"

#define SCAN_ATTEMPTS 4

struct member {
	struct list_head link;
	struct dentry *lower;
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

static void free_members(struct list_head *members)
{
	struct member *member, *next;

	list_for_each_entry_safe(member, next, members, link) {
		dput(member->lower);
		kfree(member);
	}
	INIT_LIST_HEAD(members);
}

/* The caller frees the list whatever the result. */
static int list_members(struct qufs_mount *mount, struct dentry *container,
			struct list_head *members)
{
	const int error = qufs_scan(mount, container, collect, members);
	struct member *member;

	if (error)
		return error;
	list_for_each_entry(member, members, link) {
		struct dentry *lower =
			lookup_one_len_unlocked(member->name, container, strlen(member->name));

		if (IS_ERR(lower))
			return PTR_ERR(lower);
		member->lower = lower;
	}
	return 0;
}

int qufs_container_judge_removal(struct qufs_mount *mount, struct dentry *container)
{
	struct member *member;
	LIST_HEAD(members);
	int error = list_members(mount, container, &members);

	list_for_each_entry(member, &members, link) {
		if (!error && strcmp(member->name, QUFS_POLICY_FILE))
			error = qufs_edit_check_stored(mount, member->lower, QUFS_EDIT_REMOVE);
	}
	free_members(&members);
	return error;
}

int qufs_container_keep_members(struct qufs_mount *mount, struct dentry *container,
				struct qufs_step *step)
{
	struct member *member;
	LIST_HEAD(members);
	int error = step->spool ? list_members(mount, container, &members) : 0;

	list_for_each_entry(member, &members, link) {
		if (!error && d_is_positive(member->lower))
			error = qufs_step_keep(step, member->lower);
	}
	free_members(&members);
	return error;
}

/* What would stop the lower from removing @victim, found out before anything is lost. */
static int may_remove(struct inode *directory, struct inode *victim)
{
	if (IS_APPEND(directory) || IS_APPEND(victim) || IS_IMMUTABLE(victim) ||
	    IS_SWAPFILE(victim) || check_sticky(&nop_mnt_idmap, directory, victim))
		return -EPERM;
	return inode_permission(&nop_mnt_idmap, directory, MAY_WRITE | MAY_EXEC);
}

static int remove_members(struct qufs_mount *mount, struct dentry *container,
			  struct list_head *members)
{
	struct member *member;
	int error;

	list_for_each_entry(member, members, link) {
		struct dentry *lower = member->lower;

		if (lower->d_parent != container || d_unhashed(lower) || d_is_negative(lower))
			return -EBUSY;
		error = d_is_dir(lower) ? -ENOTEMPTY :
					  may_remove(d_inode(container), d_inode(lower));
		if (error)
			return error;
	}
	list_for_each_entry(member, members, link) {
		error = qufs_change_unlink(mount, d_inode(container), member->lower);
		if (error)
			return error;
		qufs_cache_forget(&mount->cache, member->lower);
	}
	return 0;
}

/* Fails with -EBUSY if the container changes between the scan and the lock. */
static int empty(struct qufs_mount *mount, struct dentry *container)
{
	struct inode *inode = d_inode(container);
	const u64 stamp = qufs_lower_stamp(inode);
	LIST_HEAD(members);
	int error = list_members(mount, container, &members);

	if (!error) {
		inode_lock_nested(inode, I_MUTEX_PARENT2);
		error = stamp == qufs_lower_stamp(inode) ?
				remove_members(mount, container, &members) :
				-EBUSY;
		inode_unlock(inode);
	}
	free_members(&members);
	return error;
}

int qufs_container_remove(struct qufs_mount *mount, struct dentry *container)
{
	struct inode *parent = d_inode(container->d_parent);
	int error = may_remove(parent, d_inode(container));

	if (error)
		return error;
	error = -EBUSY;
	for (unsigned int i = 0; error == -EBUSY && i < SCAN_ATTEMPTS; i++)
		error = empty(mount, container);
	return error ?: vfs_rmdir(&nop_mnt_idmap, parent, container);
}
