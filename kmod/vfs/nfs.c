// SPDX-License-Identifier: GPL-2.0-only
#include "nfs.h"

#include <linux/cred.h>

#include "dentry.h"
#include "file.h"
#include "inode.h"

const struct cred *qufs_nfs_owner(const struct qufs_mount *mount, const struct inode *lower)
{
	const struct cred *caller = override_creds(mount->mounter);
	struct cred *owner = prepare_creds();

	revert_creds(caller);
	if (owner) {
		owner->fsuid = lower->i_uid;
		owner->fsgid = lower->i_gid;
	}
	return owner;
}

/* Asking for the change time is what makes NFS send its dirty pages first. */
int qufs_nfs_getattr(struct qufs_mount *mount, struct dentry *lower, bool force)
{
	const struct path path = { .mnt = mount->lower.mnt, .dentry = lower };
	struct kstat stat;

	return vfs_getattr_nosec(&path, &stat, force ? STATX_SIZE : STATX_CTIME,
				 force ? AT_STATX_FORCE_SYNC : AT_STATX_SYNC_AS_STAT);
}

int qufs_nfs_refresh_answer(struct qufs_mount *mount, struct qufs_cached_answer *answer,
			    bool opening)
{
	bool changed = false;

	for (unsigned int i = 0; i < answer->watch_count; i++) {
		const struct qufs_watch *watch = &answer->watches[i];
		struct timespec64 ctime;
		int error;

		if (!watch->by_ctime)
			continue;
		error = qufs_nfs_getattr(mount, watch->dentry, opening);
		if (error && error != -ESTALE)
			return error;
		ctime = inode_get_ctime(d_inode(watch->dentry));
		changed |= error || !timespec64_equal(&ctime, &watch->ctime);
	}
	WRITE_ONCE(answer->refreshed_jiffies, jiffies);
	if (changed)
		qufs_cache_forget(&mount->cache, answer->watches[0].dentry);
	return changed;
}

/*
 * Version 4 asks the server at each open. Earlier ones do it during the walk to
 * a file, which we have no part in, so the caller's access was judged too early.
 */
static int check_before_open(struct file *file, struct dentry *lower)
{
	int mask = file->f_mode & FMODE_WRITE ? MAY_WRITE : 0;

	if (!strcmp(lower->d_sb->s_type->name, "nfs4"))
		return 0;
	if (file->f_mode & FMODE_READ)
		mask |= file->f_flags & __FMODE_EXEC ? MAY_EXEC : MAY_READ;
	return qufs_nfs_getattr(qufs_mount(file_inode(file)->i_sb), lower, true) ?:
		       inode_permission(&nop_mnt_idmap, d_inode(lower), mask);
}

static int set_mode(const struct path *lower, umode_t mode)
{
	struct iattr attributes = { .ia_valid = ATTR_MODE, .ia_mode = mode };
	int error;

	inode_lock(d_inode(lower->dentry));
	error = notify_change(&nop_mnt_idmap, lower->dentry, &attributes, NULL);
	inode_unlock(d_inode(lower->dentry));
	return error;
}

/* Whoever creates a file may open it whatever its mode, but the server sees two requests. */
static int attach_created(struct file *file, const struct path *lower, struct qufs_edits edits)
{
	const umode_t mode = d_inode(lower->dentry)->i_mode;
	int error = qufs_file_attach(file, lower, edits), restored;

	if (error != -EACCES || set_mode(lower, mode | 0600))
		return error;
	error = qufs_file_attach(file, lower, edits);
	restored = set_mode(lower, mode);
	if (!error && restored)
		qufs_file_release(file_inode(file), file);
	return error ?: restored;
}

int qufs_nfs_attach(struct file *file, struct qufs_edits edits)
{
	const struct path lower = qufs_lower_path(file_dentry(file));
	int error;

	if (file->f_mode & FMODE_CREATED)
		return attach_created(file, &lower, edits);
	error = check_before_open(file, lower.dentry) ?: qufs_file_attach(file, &lower, edits);
	if (error)
		return error;
	if (file->f_mode & FMODE_WRITE)
		qufs_copy_outdate(file_inode(file));
	else
		qufs_copy_attach(file);
	qufs_inode_refresh_if_changed(file_inode(file));
	return 0;
}

static bool is_open(struct qufs_mount *mount, struct inode *lower)
{
	const struct inode *inode;
	bool open;

	rcu_read_lock();
	inode = qufs_inode_find_rcu(mount->sb, lower);
	open = inode && (atomic_read(&inode->i_readcount) || atomic_read(&inode->i_writecount));
	rcu_read_unlock();
	return open || inode_is_open_for_write(lower) || mapping_mapped(lower->i_mapping);
}

/*
 * NFS takes a dentry with other references, as ours always have, for an open
 * file. It would move that aside first, so that a rename over it is no longer
 * atomic. A file that is not open is therefore given up by a dentry of its own.
 */
struct dentry *qufs_nfs_stand_in(struct qufs_mount *mount, struct dentry *lower)
{
	struct dentry *alias;

	if (d_is_negative(lower) || d_is_dir(lower) || d_mountpoint(lower) ||
	    qufs_lower_is_gone(lower) || is_open(mount, d_inode(lower)))
		return lower;
	alias = d_alloc(lower->d_parent, &lower->d_name);
	if (!alias)
		return lower;
	ihold(d_inode(lower));
	d_instantiate(alias, d_inode(lower));
	return alias;
}
