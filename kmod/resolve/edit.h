/* SPDX-License-Identifier: GPL-2.0-only */
/* What the current task may do to a quFile. Any of these may wait for the daemon. */
#ifndef QUFS_EDIT_H
#define QUFS_EDIT_H

#include "mount.h"

/*
 * Fails with -ESTALE unless the caller's policy shows it this dentry's content,
 * however it came by the dentry. An ordinary file allows every edit.
 */
int qufs_entitlement(struct dentry *dentry, struct qufs_edits *edits);

/* These fail with -EROFS if the policy refuses. */
int qufs_edit_judge(struct dentry *dentry, struct qufs_edits edits, enum qufs_edit_kind kind,
		    u64 offset, u64 length);
int qufs_edit_check(struct dentry *dentry, enum qufs_edit_kind kind, u64 offset, u64 length);
/* For an entry of type @mode taking the name @name in the upper directory @parent. */
int qufs_edit_check_create(struct dentry *parent, const struct qstr *name, umode_t mode);
/* For the lower @container coming to show @name there. */
int qufs_edit_check_container_name(struct dentry *parent, const struct qstr *name,
				   struct dentry *container);
/* For the source of @dentry moving to @name there: bytes that are not shown must stay unseen. */
int qufs_edit_check_stays_governed(struct dentry *dentry, struct dentry *parent,
				   const struct qstr *name);
/* For a lower container or a file in one, as in the raw view. */
int qufs_edit_check_stored(struct qufs_mount *mount, struct dentry *lower,
			   enum qufs_edit_kind kind);

#endif
