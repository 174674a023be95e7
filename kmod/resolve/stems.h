/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * A directory's index of the sources that may show names other than their own:
 * containers, and files under a rule whose policy has a name hook. A name that
 * the lower does not have can only come from one whose stem begins it.
 *
 * The index is built by one scan, when first needed. Our own changes keep it
 * current; any other change to the lower directory makes it scan again. Changes
 * run under the upper directory's exclusive lock, and the rest under its shared
 * lock, so @lock has only to keep two scans apart.
 */
#ifndef QUFS_STEMS_H
#define QUFS_STEMS_H

#include <linux/mutex.h>
#include <linux/rbtree.h>

#include "mount.h"

struct qufs_stems {
	struct mutex lock;
	struct rb_root sources; /* by stem, then by name */
	u64 stamp; /* of the lower directory, when the index was last right; 0 for never */
	/* On NFS, another client's change can pass for part of ours: when to scan again, or 0. */
	unsigned long doubt_jiffies;
	u32 generation;
	u32 serial; /* moves when a source is added */
	bool renames; /* whether a rule over the directory has a name hook */
	bool tracking; /* between qufs_stems_begin_change() and qufs_stems_end_change() */
};

void qufs_stems_init(struct qufs_stems *stems);
void qufs_stems_destroy(struct qufs_stems *stems);

/* Brings the index up to date. Returns 1 if it has any source, 0 if not, or an errno. */
int qufs_stems_prepare(struct dentry *directory, u32 *serial);
/* Needs no lock. */
bool qufs_stems_unchanged(const struct inode *directory, u32 serial);

bool qufs_stems_has(struct inode *directory, const struct qstr *name);
/*
 * Replaces @source, a buffer of QUFS_NAME_MAX + 1 bytes that starts empty, with
 * the next source that could show @name, longest stem first. False at the end.
 */
bool qufs_stems_next(struct inode *directory, const struct qstr *name, char *source);

/* Call these with the lower directory locked too. A @mode of 0 says that the name is gone. */
void qufs_stems_begin_change(struct inode *directory);
void qufs_stems_note(struct dentry *directory, const struct qstr *name, umode_t mode);
void qufs_stems_end_change(struct inode *directory);

#endif
