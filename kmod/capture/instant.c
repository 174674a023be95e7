// SPDX-License-Identifier: GPL-2.0-only
#include "instant.h"

#include "entry.h"

void qufs_instant_begin(struct qufs_spool *spool)
{
	spin_lock(&spool->lock);
	WRITE_ONCE(spool->holder, current);
	WRITE_ONCE(spool->hold, ++spool->last_hold);
	spin_unlock(&spool->lock);
}

static u64 end_hold(struct qufs_spool *spool, unsigned long hold)
{
	u64 position = 0;

	spin_lock(&spool->lock);
	if (spool->hold == hold) {
		position = spool->end;
		WRITE_ONCE(spool->instants, spool->instants + 1);
		WRITE_ONCE(spool->hold, 0);
	}
	spin_unlock(&spool->lock);
	wake_up_all(&spool->progress);
	return position;
}

u64 qufs_instant_end(struct qufs_spool *spool)
{
	WRITE_ONCE(spool->holder, NULL);
	return end_hold(spool, spool->last_hold);
}

void qufs_instant_note(struct qufs_spool *spool, const struct qufs_entry *entry)
{
	if (qufs_entry_is(entry, QUFS_RECORD_LINK) && !entry->record.file.links)
		WRITE_ONCE(spool->hold, 0);
}

void qufs_instant_wait(struct qufs_editing *editing)
{
	const unsigned long hold = READ_ONCE(editing->hold);
	struct qufs_spool *spool = editing->spool;

	if (hold && !wait_event_timeout(spool->progress, READ_ONCE(spool->hold) != hold,
					msecs_to_jiffies(QUFS_INSTANT_HOLD_MS)))
		end_hold(spool, hold);
}
