// SPDX-License-Identifier: GPL-2.0-only
/* What comes before each write in an edit: saving the old bytes, and making them durable. */
#include "editing.h"

#include <linux/sizes.h>
#include <linux/wait_bit.h>

#include "instant.h"

#define SEQUENTIAL_BYTES SZ_1M

/* The rest of this file's functions run with editing->lock held, and may drop it for a while. */

static void follow_spool(struct qufs_editing *editing)
{
	const struct qufs_spool *spool = editing->spool;
	const u64 serial = READ_ONCE(spool->settings.pledge_serial) + READ_ONCE(spool->instants);
	const unsigned int losses = READ_ONCE(spool->losses);

	/* Only these writes are refused after a loss, leaving bytes worth saving again. */
	if (unlikely(editing->losses != losses) &&
	    (qufs_spool_is_strict(spool) || editing->guarded)) {
		qufs_ranges_clear(&editing->saved);
		editing->notice_until_ns = 0;
	}
	editing->losses = losses;
	if (unlikely(editing->pledge_serial != serial)) {
		const loff_t size = max(editing->base_size, i_size_read(d_inode(editing->lower)));

		qufs_ranges_clear(&editing->secured);
		editing->pledge_serial = serial;
		editing->guarded = qufs_spool_guards(spool, editing->lower);
		editing->guard_announced = false;
		editing->pledged_size =
			editing->guarded ||
					(serial && size >= READ_ONCE(spool->settings.pledge_size)) ?
				size :
				0;
	}
}

static bool lacks(struct qufs_ranges *ranges, loff_t start, loff_t end)
{
	return qufs_ranges_find_missing(ranges, &start, &end);
}

static int open_reader(struct qufs_editing *editing)
{
	struct file *reader;

	mutex_unlock(&editing->lock);
	reader = qufs_save_open(editing->spool->mount, editing->lower);
	mutex_lock(&editing->lock);
	if (IS_ERR(reader))
		return PTR_ERR(reader);
	if (!editing->reader)
		editing->reader = reader;
	else if (reader)
		fput(reader);
	return 0;
}

static int save_missing(struct qufs_editing *editing, loff_t start, loff_t end, unsigned int flags)
{
	for (loff_t stop = end; qufs_ranges_find_missing(&editing->saved, &start, &stop);
	     start = stop, stop = end) {
		const unsigned int losses = editing->losses;
		u64 position = 0;
		int error;

		if (flags & QUFS_SAVE_NOWAIT)
			return -EAGAIN;
		error = editing->reader ? 0 : open_reader(editing);
		if (error)
			return error;
		mutex_unlock(&editing->lock);
		error = qufs_save(editing->spool, editing->lower, editing->reader, start, stop,
				  flags, &position);
		mutex_lock(&editing->lock);
		if (error)
			return error;
		WRITE_ONCE(editing->saved_position, max(editing->saved_position, position));
		if (editing->losses == losses)
			qufs_ranges_add(&editing->saved, start, stop);
	}
	return 0;
}

static int wait_for_records(struct qufs_editing *editing, unsigned int flags)
{
	int error;

	mutex_unlock(&editing->lock);
	if (flags & QUFS_SAVE_MAPPED)
		error = qufs_spool_wait_briefly(editing->spool, READ_ONCE(editing->saved_position));
	else
		error = qufs_write_sync(editing);
	mutex_lock(&editing->lock);
	return error;
}

static int save_durably(struct qufs_editing *editing, loff_t start, loff_t end, unsigned int flags)
{
	const bool strict = qufs_spool_is_strict(editing->spool);
	const u64 serial = editing->pledge_serial;
	const unsigned int losses = editing->losses;
	struct qufs_ranges *done = strict ? &editing->saved : &editing->secured;
	int error;

	if (flags & QUFS_SAVE_NOWAIT)
		return -EAGAIN;
	/* A writer that goes through the file in order would otherwise wait at every call. */
	if (start && !lacks(done, start - PAGE_SIZE, start) && lacks(done, start, end))
		end = min(round_up(end, SEQUENTIAL_BYTES), editing->base_size);
	error = save_missing(editing, start, end, flags) ?: wait_for_records(editing, flags);
	if (error)
		return error;
	error = qufs_spool_loss_since(editing->spool, losses);
	if (error)
		return strict || flags & QUFS_SAVE_GUARDED ? error : 0;
	if (!strict && start < end && editing->pledge_serial == serial)
		qufs_ranges_add(&editing->secured, start, end);
	return 0;
}

/*
 * Even a write that destroys nothing moves the change time. After a crash, only a
 * record from just before it tells that from a change made around the module.
 */
static int give_notice(struct qufs_editing *editing, unsigned int flags)
{
	const unsigned int losses = editing->losses;
	const u64 now_ns = ktime_get_boottime_ns();
	u64 position = 0;
	int error;

	if (now_ns < editing->notice_until_ns)
		return 0;
	if (flags & QUFS_SAVE_NOWAIT)
		return -EAGAIN;
	mutex_unlock(&editing->lock);
	error = qufs_save_nothing(editing->spool, editing->lower, &position);
	mutex_lock(&editing->lock);
	if (error)
		return error;
	WRITE_ONCE(editing->saved_position, max(editing->saved_position, position));
	if (editing->losses == losses)
		editing->notice_until_ns = now_ns + (u64)QUFS_SPOOL_NOTICE_MS * NSEC_PER_MSEC;
	return 0;
}

/* Once a range is secured, what it gets next is no snapshot's, and is saved as any other. */
static int save_guarded(struct qufs_editing *editing, loff_t start, loff_t end, unsigned int flags)
{
	const u64 serial = editing->pledge_serial;
	/* Pages are saved whole, with whatever has been appended to the last. */
	const loff_t pledged_end = clamp_t(loff_t, PAGE_ALIGN(editing->pledged_size), start, end);
	int error = give_notice(editing, flags);

	if (!error && (!editing->guard_announced || lacks(&editing->secured, start, pledged_end))) {
		error = qufs_spool_is_exhausted(editing->spool, true) ?
				-ENOSPC :
				save_durably(editing, start, pledged_end,
					     flags | QUFS_SAVE_GUARDED);
		editing->guard_announced |= !error && editing->pledge_serial == serial;
	}
	return error ?: save_missing(editing, start, end, flags);
}

/* The range is of the file's old pages, and may be empty. */
static int save_for_write(struct qufs_editing *editing, loff_t start, loff_t end,
			  unsigned int flags)
{
	if (qufs_spool_is_strict(editing->spool))
		return give_notice(editing, flags) ?:
						     save_durably(editing, start, end,
								  flags | (editing->guarded ? QUFS_SAVE_GUARDED : 0));
	if (unlikely(editing->guarded))
		return save_guarded(editing, start, end, flags);
	if (lacks(&editing->secured, start, min(end, editing->pledged_size)))
		return save_durably(editing, start, end, flags);
	return save_missing(editing, start, end, flags);
}

/*
 * After a power cut, new bytes under an old change time and no record would pass
 * for the file's past. One durable record since the last sync prevents that: the
 * daemon then believes nothing of the live file.
 */
static int announce_overwrite(struct qufs_editing *editing, unsigned int flags)
{
	const u64 position = editing->saved_position;
	int error;

	if (likely(editing->announced > READ_ONCE(editing->spool->synced)))
		return 0;
	if (READ_ONCE(editing->spool->durable) < position) {
		error = flags & QUFS_SAVE_NOWAIT ? -EAGAIN : wait_for_records(editing, flags);
		if (error)
			return error;
	}
	editing->announced = max(editing->announced, position);
	return 0;
}

static int lock_between_cuts(struct qufs_editing *editing, unsigned int flags)
{
	for (;;) {
		bool held;

		if (likely(!(flags & QUFS_SAVE_NOWAIT)))
			mutex_lock(&editing->lock);
		else if (!mutex_trylock(&editing->lock))
			return -EAGAIN;
		held = qufs_instant_holds(editing);
		if (likely(!held && (!editing->cutting || flags & QUFS_SAVE_NESTED)))
			return 0;
		mutex_unlock(&editing->lock);
		if (flags & QUFS_SAVE_NOWAIT)
			return -EAGAIN;
		if (held)
			qufs_instant_wait(editing);
		else
			wait_var_event(&editing->cutting, !READ_ONCE(editing->cutting));
	}
}

int qufs_write_prepare(struct qufs_editing *editing, loff_t start, u64 length, unsigned int flags)
{
	int error;

	if (qufs_spool_is_exhausted(editing->spool, false))
		return -ENOSPC;
	error = lock_between_cuts(editing, flags);
	if (error)
		return error;
	atomic_inc(&editing->writes);
	/* All that it gets is newer than the last sync, whether or not a record says so. */
	if (!editing->changed && !editing->base_size)
		editing->announced = READ_ONCE(editing->spool->end);
	WRITE_ONCE(editing->changed, true);
	follow_spool(editing);
	if (length && start < editing->base_size) {
		const u64 last = start + min_t(u64, length, editing->base_size - start);
		const loff_t end = min_t(u64, PAGE_ALIGN(last), editing->base_size);

		error = save_for_write(editing, round_down(start, PAGE_SIZE), end, flags);
		if (!error && flags & QUFS_SAVE_IN_PLACE)
			error = announce_overwrite(editing, flags);
	} else {
		error = save_for_write(editing, 0, 0, flags);
	}
	mutex_unlock(&editing->lock);
	if (error)
		qufs_write_finish(editing);
	return error;
}

void qufs_write_finish(struct qufs_editing *editing)
{
	if (atomic_dec_and_test(&editing->writes))
		wake_up_var(&editing->writes);
}

int qufs_write_sync(struct qufs_editing *editing)
{
	if (!editing)
		return 0;
	return qufs_spool_wait(editing->spool, READ_ONCE(editing->saved_position), true);
}
