// SPDX-License-Identifier: GPL-2.0-only
/*
 * Freezing freezes the lower. Our own writers are stopped first, before they
 * take upper locks that readers need. That is not left to freeze_super(), which
 * would keep an unmounted superblock alive with no way left to thaw it.
 */
#include "capture/spool.h"

static struct percpu_rw_semaphore *writers(struct super_block *sb)
{
	return &sb->s_writers.rw_sem[SB_FREEZE_WRITE - 1];
}

static int freeze_lower(QUFS_FREEZE_PARAMETERS(sb))
{
	struct super_block *lower = qufs_mount_lower_sb(qufs_mount(sb));

	if (lower->s_op->freeze_super)
		return lower->s_op->freeze_super(QUFS_FREEZE_ARGUMENTS(lower));
	return lower->s_op->freeze_fs ? freeze_super(QUFS_FREEZE_ARGUMENTS(lower)) : -EOPNOTSUPP;
}

static int thaw_lower(QUFS_FREEZE_PARAMETERS(sb))
{
	struct super_block *lower = qufs_mount_lower_sb(qufs_mount(sb));

	if (lower->s_op->thaw_super)
		return lower->s_op->thaw_super(QUFS_FREEZE_ARGUMENTS(lower));
	return thaw_super(QUFS_FREEZE_ARGUMENTS(lower));
}

int qufs_freeze(QUFS_FREEZE_PARAMETERS(sb))
{
	struct qufs_mount *mount = qufs_mount(sb);
	int error = -EBUSY;

	mutex_lock(&mount->freeze_lock);
	/* A writer that waits for a frozen lower would keep us waiting too. */
	if (!mount->frozen && qufs_mount_lower_sb(mount)->s_writers.frozen == SB_UNFROZEN) {
		percpu_down_write(writers(sb));
		qufs_deferred_drain(&mount->deferred);
		error = qufs_spool_sync(mount) ?: freeze_lower(QUFS_FREEZE_ARGUMENTS(sb));
		mount->frozen = !error;
		if (error)
			percpu_up_write(writers(sb));
		else
			__sb_writers_release(sb, SB_FREEZE_WRITE);
	}
	mutex_unlock(&mount->freeze_lock);
	return error;
}

void qufs_freeze_forget(struct super_block *sb)
{
	struct qufs_mount *mount = qufs_mount(sb);

	if (!mount->frozen)
		return;
	mount->frozen = false;
	__sb_writers_acquired(sb, SB_FREEZE_WRITE);
	percpu_up_write(writers(sb));
}

int qufs_thaw(QUFS_FREEZE_PARAMETERS(sb))
{
	struct qufs_mount *mount = qufs_mount(sb);
	int error;

	mutex_lock(&mount->freeze_lock);
	error = thaw_lower(QUFS_FREEZE_ARGUMENTS(sb));
	/* The lower may have been thawed directly. */
	if (error == -EINVAL && mount->frozen)
		error = 0;
	if (!error)
		qufs_freeze_forget(sb);
	mutex_unlock(&mount->freeze_lock);
	return error;
}
