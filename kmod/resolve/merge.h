/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Carrying an edit of generated content back to its origin. The daemon works out
 * the origin's new bytes, and the module writes them as the caller, so that they
 * are an edit like any other. Both fail with -EROFS if the policy refuses.
 */
#ifndef QUFS_MERGE_H
#define QUFS_MERGE_H

#include "mount.h"

/* Rewrites the origin of the upper @generated. */
int qufs_merge_draft(struct dentry *generated, const struct path *draft);
/* Rewrites the upper @replacement, which is locked, and is about to take the origin's place. */
struct file *qufs_merge_replacement(struct dentry *generated, struct dentry *replacement);
/* Takes what that returned, which is its earlier bytes, and puts them back unless it was renamed.
 */
void qufs_merge_settle(struct dentry *replacement, struct file *before, bool renamed);

#endif
