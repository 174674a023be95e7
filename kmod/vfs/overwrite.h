/* SPDX-License-Identifier: GPL-2.0-only */
#ifndef QUFS_OVERWRITE_H
#define QUFS_OVERWRITE_H

#include "mount.h"

/* A file in memory, with no name, that has the same bytes. */
struct file *qufs_copy_to_memory(struct qufs_mount *mount, const struct path *path);

/*
 * Gives the lower file of @dentry the bytes of @data, durably, as one edit by
 * the caller, who has the right to make it. Only pages that differ are written.
 * A failure puts the old bytes back, if the disk takes them.
 * @inode is that file's stored upper inode, and is locked.
 */
int qufs_overwrite(struct inode *inode, struct dentry *dentry, const struct path *data);

#endif
