// SPDX-License-Identifier: GPL-2.0-only
#include "change.h"

#include "dentry.h"
#include "inode.h"
#include "nfs.h"
#include "resolve/tag.h"

int qufs_change_verify(struct dentry *lower_parent, struct dentry *lower, const struct qstr *name,
		       bool exists)
{
	if (IS_DEADDIR(d_inode(lower_parent)))
		return -ENOENT;
	if (qufs_lower_sequence_at(lower, lower_parent, name) == QUFS_NO_SEQUENCE ||
	    d_is_positive(lower) != exists)
		return -ESTALE;
	return 0;
}

int qufs_change_begin(struct dentry *parent, struct dentry *lower, const struct qstr *name,
		      bool exists)
{
	const struct path directory = qufs_lower_path(parent);
	int error = mnt_want_write(directory.mnt);

	if (error)
		return error;
	inode_lock_nested(d_inode(directory.dentry), I_MUTEX_PARENT);
	qufs_stems_begin_change(d_inode(parent));
	error = qufs_change_verify(directory.dentry, lower, name, exists);
	if (error)
		qufs_change_end(parent);
	return error;
}

void qufs_change_end(struct dentry *parent)
{
	const struct path directory = qufs_lower_path(parent);

	qufs_stems_end_change(d_inode(parent));
	inode_unlock(d_inode(directory.dentry));
	mnt_drop_write(directory.mnt);
	qufs_inode_refresh_if_changed(d_inode(parent));
}

int qufs_change_unlink(struct qufs_mount *mount, struct inode *directory, struct dentry *lower)
{
	struct dentry *victim = qufs_victim_get(mount, lower);
	const int error = vfs_unlink(&nop_mnt_idmap, directory, victim, NULL);

	qufs_victim_put(victim, lower, !error);
	return error;
}

void qufs_change_release_victim(struct dentry *dentry, struct dentry *lower_parent)
{
	struct inode *inode = d_inode(dentry);

	qufs_inode_refresh(inode);
	qufs_tag_source_left(dentry, lower_parent);
	/* Its dentries in other views would hold the lower inode until memory ran short. */
	if (!inode->i_nlink && !hlist_is_singular_node(&dentry->d_u.d_alias, &inode->i_dentry))
		d_prune_aliases(inode);
}
