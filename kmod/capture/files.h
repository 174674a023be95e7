/* SPDX-License-Identifier: GPL-2.0-only */
/* The files in the spool's directory. They are made with the mounter's credentials. */
#ifndef QUFS_FILES_H
#define QUFS_FILES_H

#include "spool.h"

/* Makes a file and opens it for writing. The caller holds off a freeze. */
struct file *qufs_spool_create(struct qufs_spool *spool, const char *prefix, u64 number);

/*
 * These return the id of a new kept file, or 0 if the lower cannot make it. A link
 * first gets its @label, unless that is NULL or the lower will not have it.
 */
u64 qufs_kept_link(struct qufs_spool *spool, struct dentry *lower, const char *label);
u64 qufs_kept_clone(struct qufs_spool *spool, struct file *lower, loff_t start, loff_t end);

/* Returns what the caller frees, NULL if no label can hold the file's path, or -ENOMEM. */
char *qufs_kept_make_label(const struct qufs_mount *mount, struct dentry *lower,
			   struct timespec64 ctime);
bool qufs_kept_label_says(const char *label, const char *path, size_t length);
void qufs_kept_relabel(struct qufs_spool *spool, u64 id, const char *label);

/*
 * Makes sure that a crash keeps no later removal without the links and labels so far.
 * A single journal does that by itself. btrfs logs only the files that are synced.
 */
int qufs_kept_order(struct qufs_spool *spool);
/* Whether that has nothing to do. */
bool qufs_kept_is_ordered(const struct qufs_spool *spool);

struct dentry *qufs_kept_find(struct qufs_spool *spool, u64 id);
/* And then its label. */
int qufs_kept_remove(struct qufs_spool *spool, u64 id);

#endif
