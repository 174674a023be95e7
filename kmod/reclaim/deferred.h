/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Removed lower files whose last reference the module holds. uapi/qufs/reclaim.h
 * says why. Whoever erases a file from the array owns that reference, so no lock
 * is held while the lower frees it.
 */
#ifndef QUFS_DEFERRED_H
#define QUFS_DEFERRED_H

#include "compat/compat.h"

#include <qufs/reclaim.h>

struct qufs_mount;

struct qufs_deferred {
	struct xarray files; /* by inode number */
	atomic_long_t count;
	atomic64_t bytes;
	atomic_t taken; /* out of the array, and not yet freed or put back */
	atomic_long_t unwanted; /* files that memory reclaim has asked for */
	bool leased;
	struct delayed_work lease_end;
	struct work_struct shrinker;
};

void qufs_deferred_init(struct qufs_deferred *deferred);
void qufs_deferred_destroy(struct qufs_deferred *deferred);

/* iput() for a lower inode, which is put off if that would free a file. */
void qufs_deferred_put(struct qufs_mount *mount, struct inode *lower);
/* Releases every file, and returns whether there was any. Takes no inode's lock. */
bool qufs_deferred_drain(struct qufs_deferred *deferred);
/* Likewise, and also waits for those that others are releasing. */
bool qufs_deferred_settle(struct qufs_deferred *deferred);
/* Has this many released soon. */
void qufs_deferred_shrink(struct qufs_deferred *deferred, unsigned long count);

/* The daemon's calls. */
int qufs_deferred_release(struct qufs_mount *mount, struct qufs_release __user *argument);
int qufs_deferred_adopt(struct qufs_mount *mount, const s32 __user *argument);

#endif
