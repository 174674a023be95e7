/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * What is different about a lower on NFS: other machines change it, its attributes
 * are only cached, and the server may take root for nobody. On any other lower,
 * the inline functions here do nothing.
 */
#ifndef QUFS_NFS_H
#define QUFS_NFS_H

#include <linux/magic.h>

#include "mount.h"

static inline bool qufs_is_on_nfs(const struct inode *lower)
{
	return unlikely(lower->i_sb->s_magic == NFS_SUPER_MAGIC);
}

const struct cred *qufs_nfs_owner(const struct qufs_mount *mount, const struct inode *lower);

/* Credentials with which the module can read @lower, or NULL if there is no memory. */
static inline const struct cred *qufs_reader_get(const struct qufs_mount *mount,
						 const struct inode *lower)
{
	return unlikely(mount->nfs) && lower ? qufs_nfs_owner(mount, lower) : mount->mounter;
}

static inline void qufs_reader_put(const struct qufs_mount *mount, const struct cred *reader)
{
	if (reader != mount->mounter)
		put_cred(reader);
}

int qufs_nfs_getattr(struct qufs_mount *mount, struct dentry *lower, bool force);

/*
 * With @force, asks the server for the attributes. Without, it first sends this
 * machine's writes, and asks only if the attributes may be out of date.
 */
static inline int qufs_nfs_refresh(struct qufs_mount *mount, struct dentry *lower, bool force)
{
	return unlikely(mount->nfs) && d_is_positive(lower) ?
		       qufs_nfs_getattr(mount, lower, force) :
		       0;
}

static inline bool qufs_nfs_is_due(const struct qufs_cached_answer *answer, bool opening)
{
	return answer->by_ctime &&
	       (opening || time_after(jiffies, READ_ONCE(answer->refreshed_jiffies) + HZ));
}

/* Returns 1 if a file that the answer rests on turns out to have changed, 0 if not, or an errno. */
int qufs_nfs_refresh_answer(struct qufs_mount *mount, struct qufs_cached_answer *answer,
			    bool opening);

/* qufs_file_attach() for a stored file. */
int qufs_nfs_attach(struct file *file, struct qufs_edits edits);

struct dentry *qufs_nfs_stand_in(struct qufs_mount *mount, struct dentry *lower);

/* These bracket a call that takes the name @lower away, with its directory locked. */
static inline struct dentry *qufs_victim_get(struct qufs_mount *mount, struct dentry *lower)
{
	return unlikely(mount->nfs) ? qufs_nfs_stand_in(mount, lower) : lower;
}

static inline void qufs_victim_put(struct dentry *victim, struct dentry *lower, bool gone)
{
	if (likely(victim == lower))
		return;
	if (gone)
		d_drop(lower);
	dput(victim);
}

#endif
