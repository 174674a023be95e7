/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Putting a file's bytes in the spool before they change.
 *
 * This takes no lock. If another writer changes a range while it is read here,
 * that writer has queued its own record of it first, and the first one counts.
 */
#ifndef QUFS_SAVE_H
#define QUFS_SAVE_H

#include "spool.h"

#define QUFS_SAVE_MAPPED (1U << 0) /* under mmap_lock, so no lower inode lock is taken */
#define QUFS_SAVE_NOWAIT (1U << 1) /* fail with -EAGAIN if there is anything to do */
#define QUFS_SAVE_IN_PLACE (1U << 2) /* the lower may write the new bytes before any metadata */
#define QUFS_SAVE_NESTED (1U << 3) /* perhaps inside another write, which a cut waits for */
#define QUFS_SAVE_GUARDED (1U << 4) /* a snapshot may need these bytes */

/*
 * Opens @lower for qufs_save(), unseen by watchers and leaving its times alone.
 * NULL if a server lets nobody here read it: then nothing of it can be saved.
 */
struct file *qufs_save_open(struct qufs_mount *mount, struct dentry *lower);

/*
 * Queues records that cover the range, which starts on a page, and returns the
 * position after them in @position. What cannot be saved is recorded as such;
 * if durability is strict or the bytes are guarded, that is an error instead.
 */
int qufs_save(struct qufs_spool *spool, struct dentry *lower, struct file *reader, loff_t start,
	      loff_t end, unsigned int flags, u64 *position);
/* Queues an undo record that covers no bytes. */
int qufs_save_nothing(struct qufs_spool *spool, struct dentry *lower, u64 *position);

#endif
