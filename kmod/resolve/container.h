/* SPDX-License-Identifier: GPL-2.0-only */
#ifndef QUFS_CONTAINER_H
#define QUFS_CONTAINER_H

#include "mount.h"

/* Asks the policy about removing each representation. Hold no lower lock. */
int qufs_container_judge_removal(struct qufs_mount *mount, struct dentry *container);

/*
 * Removes a lower container and its files, with its parent locked. The policy
 * file goes last, so whatever a failure or a crash leaves is still governed.
 */
int qufs_container_remove(struct qufs_mount *mount, struct dentry *container);

struct qufs_step;
/* Has history keep the files of a container that is about to be removed. */
int qufs_container_keep_members(struct qufs_mount *mount, struct dentry *container,
				struct qufs_step *step);

#endif
