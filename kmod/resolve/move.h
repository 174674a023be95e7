/* SPDX-License-Identifier: GPL-2.0-only */
/* Renaming a directory can take files out from under a rule, so the daemon has a say. */
#ifndef QUFS_MOVE_H
#define QUFS_MOVE_H

#include "mount.h"

/*
 * Takes the upper dentries of rename(). Returns NULL if no rule is affected, or
 * else what to pass to qufs_move_end() once the rename has been tried.
 */
struct qufs_upcall *qufs_move_begin(struct dentry *from, struct dentry *to, bool exchange);
void qufs_move_end(struct qufs_upcall *report, bool moved);

#endif
