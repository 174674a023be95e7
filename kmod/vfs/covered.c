// SPDX-License-Identifier: GPL-2.0-only
#include "covered.h"

#include "dentry.h"
#include "inode.h"
#include "served/node.h"

/* Whether another dentry for the same lower one has a mount on it: in @mnt, or anywhere if NULL. */
static bool is_covered(const struct dentry *dentry, struct vfsmount *mnt)
{
	struct inode *inode;
	struct dentry *alias;
	bool covered = false;

	rcu_read_lock();
	inode = d_inode_rcu(dentry);
	if (inode)
		inode = qufs_inode_find_rcu(dentry->d_sb, qufs_lower_inode(inode));
	if (inode) {
		spin_lock(&inode->i_lock);
		hlist_for_each_entry(alias, &inode->i_dentry, d_u.d_alias) {
			const struct path path = { .mnt = mnt, .dentry = alias };

			covered |= alias != dentry && d_mountpoint(alias) &&
				   qufs_lower(alias) == qufs_lower(dentry) &&
				   (!mnt || path_is_mountpoint(&path));
		}
		spin_unlock(&inode->i_lock);
	}
	rcu_read_unlock();
	return covered;
}

bool qufs_is_pinned(const struct dentry *dentry)
{
	return dentry->d_flags & DCACHE_MANAGE_TRANSIT && is_covered(dentry, NULL);
}

void qufs_guard_if_in_view(struct dentry *dentry)
{
	if (!qufs_dentry(dentry)->names_view && !qufs_inode(d_inode(dentry->d_parent))->anchor)
		return;
	spin_lock(&dentry->d_lock);
	dentry->d_flags |= DCACHE_MANAGE_TRANSIT;
	spin_unlock(&dentry->d_lock);
}

int qufs_d_manage(const struct path *path, bool rcu_walk)
{
	const struct dentry *dentry = path->dentry;

	if (dentry == path->mnt->mnt_root)
		return 0;
	if (qufs_dentry(dentry)->names_view && !qufs_mount_offers_views(qufs_mount(dentry->d_sb)))
		return -ENOENT;
	if (qufs_dentry_is_served(dentry))
		return qufs_served_is_covered(path) ? -EXDEV : 0;
	return is_covered(dentry, path->mnt) ? -EXDEV : 0;
}
