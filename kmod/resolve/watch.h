/* SPDX-License-Identifier: GPL-2.0-only */
/* Noticing, without locks, that a lower file is no longer as it was. */
#ifndef QUFS_WATCH_H
#define QUFS_WATCH_H

#include "compat/compat.h"

/* No settled d_seq is odd, and none passes through this value in fewer than 2^31 changes. */
#define QUFS_NO_SEQUENCE U32_MAX

/* Changes when the dentry is renamed, unlinked or instantiated. */
static inline u32 qufs_sequence(const struct dentry *dentry)
{
	return READ_ONCE(dentry->d_seq.seqcount.sequence);
}

static inline u32 qufs_sequence_if_linked(struct dentry *dentry)
{
	u32 sequence;

	spin_lock(&dentry->d_lock);
	sequence = d_unlinked(dentry) ? QUFS_NO_SEQUENCE : qufs_sequence(dentry);
	spin_unlock(&dentry->d_lock);
	return sequence;
}

struct qufs_watch {
	struct dentry *dentry; /* positive */
	u32 sequence;
	bool by_ctime;
	bool by_writers; /* a mapping can change a file's bytes and leave its ctime alone */
	struct timespec64 ctime;
};

/* Call with a reference to the dentry, or under the RCU read lock that found the watch. */
static __always_inline bool qufs_watch_holds(const struct qufs_watch *watch)
{
	const struct inode *inode;
	struct timespec64 ctime;

	if (qufs_sequence(watch->dentry) != watch->sequence)
		return false;
	if (!watch->by_ctime)
		return true;
	inode = d_inode_rcu(watch->dentry);
	if (!inode || (watch->by_writers && inode_is_open_for_write(inode)))
		return false;
	ctime = inode_get_ctime(inode);
	return timespec64_equal(&ctime, &watch->ctime);
}

#endif
