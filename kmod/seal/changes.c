// SPDX-License-Identifier: GPL-2.0-only
/*
 * Following the changes to a sealed file, so that the daemon need reseal only
 * those. It takes any other block that differs for damage, so in doubt the
 * module gives the ranges up.
 */
#include "seal.h"

#include <linux/sched.h>

/* Each one that is followed may have to wait for a tick of the clock. */
#define EDITS_MAX 8

static void lose_track(struct qufs_seal *seal)
{
	seal->range_count = QUFS_SEAL_RANGES_UNKNOWN;
	WRITE_ONCE(seal->verifies, false);
}

static u64 distance(const struct qufs_seal_range *range, u64 start, u64 end)
{
	return start > range->end ? start - range->end : range->start - min(range->start, end);
}

/* With no room for another, the nearest grows. */
static void note_range(struct qufs_seal *seal, u64 start, u64 end)
{
	struct qufs_seal_range *nearest = NULL;

	for (u32 index = 0; index < seal->range_count; index++) {
		if (!nearest ||
		    distance(&seal->ranges[index], start, end) < distance(nearest, start, end))
			nearest = &seal->ranges[index];
	}
	if (nearest &&
	    (seal->range_count == QUFS_SEAL_RANGES_MAX || !distance(nearest, start, end)))
		*nearest = (struct qufs_seal_range){ min(nearest->start, start),
						     max(nearest->end, end) };
	else
		seal->ranges[seal->range_count++] = (struct qufs_seal_range){ start, end };
}

void qufs_seal_change_begin(struct qufs_seal *seal, loff_t start, u64 length)
{
	if (!seal)
		return;
	spin_lock(&seal->state_lock);
	if (!seal->changes && seal->stamp != qufs_seal_stamp(qufs_lower_inode(seal->inode)))
		lose_track(seal);
	if (length && seal->range_count != QUFS_SEAL_RANGES_UNKNOWN)
		note_range(seal, start, start + min_t(u64, length, U64_MAX - start));
	smp_store_release(&seal->changes, seal->changes + 1);
	spin_unlock(&seal->state_lock);
}

void qufs_seal_change_end(struct qufs_seal *seal)
{
	if (!seal)
		return;
	spin_lock(&seal->state_lock);
	WRITE_ONCE(seal->stamp, qufs_seal_stamp(qufs_lower_inode(seal->inode)));
	smp_store_release(&seal->changes, seal->changes - 1);
	spin_unlock(&seal->state_lock);
}

void qufs_seal_lose_track(struct qufs_seal *seal)
{
	if (!seal)
		return;
	spin_lock(&seal->state_lock);
	lose_track(seal);
	spin_unlock(&seal->state_lock);
}

/* A write in the lower within the same tick could leave the times as they are. */
static void outlast_tick(struct qufs_seal *seal)
{
	struct inode *lower = qufs_lower_inode(seal->inode);
	const struct timespec64 ctime = inode_get_ctime(lower);

	for (int waits = 0; READ_ONCE(seal->range_count) != QUFS_SEAL_RANGES_UNKNOWN; waits++) {
		const struct timespec64 now = current_time(lower);

		if (!timespec64_equal(&now, &ctime))
			return;
		if (waits == 4)
			qufs_seal_lose_track(seal); /* the lower counts whole seconds */
		else
			schedule_timeout_uninterruptible(1);
	}
}

void qufs_seal_edit_end(struct qufs_seal *seal)
{
	if (!seal)
		return;
	spin_lock(&seal->state_lock);
	if (++seal->edits > EDITS_MAX)
		lose_track(seal);
	spin_unlock(&seal->state_lock);
	outlast_tick(seal);
}

/* Without memory the change goes unfollowed, and passes for one made in the lower. */
struct qufs_seal *qufs_seal_touch_begin(struct inode *inode)
{
	struct qufs_seal *seal = qufs_seal_get(inode);

	if (IS_ERR_OR_NULL(seal))
		return NULL;
	qufs_seal_change_begin(seal, 0, 0);
	return seal;
}

void qufs_seal_touch_end(struct qufs_seal *seal, struct dentry *lower)
{
	const struct inode *file;
	struct qufs_mount *mount;
	char name[32];

	if (!seal)
		return;
	mount = qufs_mount(seal->inode->i_sb);
	file = qufs_lower_inode(seal->inode);
	qufs_seal_change_end(seal);
	if (!READ_ONCE(seal->exists))
		return;
	if (qufs_inode_links(seal->inode, file->i_nlink)) {
		outlast_tick(seal);
		qufs_seal_notice(mount, lower);
		return;
	}
	snprintf(name, sizeof(name), QUFS_SEAL_NAME_FORMAT, (u64)file->i_ino, file->i_generation);
	qufs_notice_text(&mount->seal_notices, QUFS_NOTICE_GONE, name);
}
