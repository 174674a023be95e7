/* SPDX-License-Identifier: GPL-2.0-only */
/* Sources: the lower entries that are quFiles. uapi/qufs/upcall.h defines the word. */
#ifndef QUFS_SOURCE_H
#define QUFS_SOURCE_H

#include "mount.h"

struct qufs_source {
	struct dentry *lower; /* borrowed */
	u32 rule; /* 0 for a container or a file in one */
	u8 view;
	bool in_container;
};

bool qufs_lower_is_container(const struct qufs_mount *mount, struct dentry *lower);

/* These return 1 and fill @source for a quFile, 0 for an ordinary entry, or an errno. */
int qufs_source_classify(struct qufs_mount *mount, struct dentry *lower, u8 view,
			 struct qufs_source *source);
/* As it would be for a regular file called @name in the lower @directory. Sets no ->lower. */
int qufs_source_classify_name(struct qufs_mount *mount, struct dentry *directory,
			      const struct qstr *name, u8 view, struct qufs_source *source);

/*
 * Returns 1 if @lower may show @name, 0 if not, or an errno. Anyone can make a
 * container, so only root's may take a name that a rule governs: or the next
 * secret saved under that name would land in it, outside the rule.
 */
int qufs_source_may_show(struct qufs_mount *mount, struct dentry *lower, const struct qstr *name);

/*
 * The current task's answer, from the cache or else from the daemon, or NULL if
 * @lower is an ordinary entry. @flags are QUFS_REQUEST_*.
 */
struct qufs_cached_answer *qufs_source_resolve(struct qufs_mount *mount, struct dentry *lower,
					       u8 view, u32 flags);

#endif
