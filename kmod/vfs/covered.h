/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * A mount sits on a dentry, and a view has dentries of its own. So that a view
 * is no way past a mount that masks a file or makes it read-only, whatever has
 * a mount on it in the default view cannot be reached or moved in another.
 */
#ifndef QUFS_COVERED_H
#define QUFS_COVERED_H

#include "mount.h"

/* Whether a dentry in a view has a mount on it in the default view, in any namespace. */
bool qufs_is_pinned(const struct dentry *dentry);

/* Has each walk through a new dentry checked, if it lies in a view. Hold the parent's lock. */
void qufs_guard_if_in_view(struct dentry *dentry);
int qufs_d_manage(const struct path *path, bool rcu_walk);

#endif
