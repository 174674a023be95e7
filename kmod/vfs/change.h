/* SPDX-License-Identifier: GPL-2.0-only */
/* The steps that every change to a lower directory shares. Policies are asked before them. */
#ifndef QUFS_CHANGE_H
#define QUFS_CHANGE_H

#include "mount.h"

/*
 * Locks the lower directory of the upper @parent for a change to @lower, its
 * entry @name. Fails with -ESTALE if that has moved, or has come or gone against
 * what @exists says.
 */
int qufs_change_begin(struct dentry *parent, struct dentry *lower, const struct qstr *name,
		      bool exists);
void qufs_change_end(struct dentry *parent);

/* Checks as qufs_change_begin() does, for a caller that holds the lock. */
int qufs_change_verify(struct dentry *lower_parent, struct dentry *lower, const struct qstr *name,
		       bool exists);

/* vfs_unlink(), for a caller that holds references to @lower. */
int qufs_change_unlink(struct qufs_mount *mount, struct inode *directory, struct dentry *lower);

/* After @dentry's file has lost a name: lets go of it now if that was the last. */
void qufs_change_release_victim(struct dentry *dentry, struct dentry *lower_parent);

#endif
