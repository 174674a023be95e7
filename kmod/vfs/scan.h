/* SPDX-License-Identifier: GPL-2.0-only */
/* Reading a whole lower directory for the module's own purposes. */
#ifndef QUFS_SCAN_H
#define QUFS_SCAN_H

#include "mount.h"

/* Returns 0 to go on, or an errno. It runs with the lower directory locked for reading. */
typedef int qufs_visitor(void *state, const struct qstr *name, u64 inode, unsigned int type);

int qufs_scan(struct qufs_mount *mount, struct dentry *lower, qufs_visitor *visit, void *state);

/* Never 0. It changes when a lower directory's entries do, or a file's bytes. */
u64 qufs_lower_stamp(const struct inode *lower);

#endif
