/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * One instant across a mount, for a snapshot. Each edit in turn is cut and then
 * held, and a new one starts out held. Once all are, no file has changed since
 * its last record, and the end of the spool is the instant.
 *
 * A held writer may have a lock that an edit which is yet to be cut needs. So a
 * writer waits only so long, and then ends the hold for everyone.
 */
#ifndef QUFS_INSTANT_H
#define QUFS_INSTANT_H

#include "editing.h"

static inline bool qufs_instant_holds(const struct qufs_editing *editing)
{
	const unsigned long hold = READ_ONCE(editing->hold);

	return hold && hold == READ_ONCE(editing->spool->hold) &&
	       current != READ_ONCE(editing->spool->holder);
}

/* Returns once the hold that the edit is under has ended. */
void qufs_instant_wait(struct qufs_editing *editing);

/*
 * For each record, under the spool's lock. The edit of a file with no name is not
 * cut, so one that gains a name ends the hold.
 */
void qufs_instant_note(struct qufs_spool *spool, const struct qufs_entry *entry);

/* These two need the spool's visit_lock. The second gives 0 if the hold has ended early. */
void qufs_instant_begin(struct qufs_spool *spool);
u64 qufs_instant_end(struct qufs_spool *spool);

#endif
