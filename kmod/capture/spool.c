// SPDX-License-Identifier: GPL-2.0-only
#include "spool.h"

#include <linux/random.h>
#include <linux/sizes.h>
#include <linux/slab.h>

#include "editing.h"
#include "entry.h"
#include "instant.h"
#include "trace.h"

#define EAGER_BYTES SZ_1M
#define THROTTLE_BYTES SZ_8M
#define THROTTLE_MS 1000

u64 qufs_spool_backlog(const struct qufs_spool *spool)
{
	const u64 consumed = smp_load_acquire(&spool->consumed);

	return READ_ONCE(spool->end) - consumed;
}

u64 qufs_spool_room(const struct qufs_spool *spool)
{
	const u64 limit = READ_ONCE(spool->settings.limit);

	return limit - min(limit, qufs_spool_backlog(spool));
}

bool qufs_spool_is_overflowing(const struct qufs_spool *spool)
{
	const u64 limit = READ_ONCE(spool->settings.limit);

	return qufs_spool_backlog(spool) > limit + limit / 4 &&
	       !READ_ONCE(spool->settings.guard_ns);
}

/* Without a time of birth, only a file that is still empty can be told to be new. */
bool qufs_spool_guards(const struct qufs_spool *spool, struct dentry *lower)
{
	const struct path path = { .mnt = spool->mount->lower.mnt, .dentry = lower };
	const s64 guard_ns = READ_ONCE(spool->settings.guard_ns);
	struct kstat stat;

	if (!guard_ns)
		return false;
	if (vfs_getattr_nosec(&path, &stat, STATX_BTIME, AT_STATX_DONT_SYNC))
		return true;
	if (stat.result_mask & STATX_BTIME)
		return timespec64_to_ns(&stat.btime) <= guard_ns;
	return stat.size || timespec64_to_ns(&stat.ctime) <= guard_ns;
}

static void wake_writer(struct qufs_spool *spool)
{
	mod_delayed_work(system_unbound_wq, &spool->writer, 0);
}

bool qufs_spool_is_exhausted(struct qufs_spool *spool, bool guarded)
{
	if (qufs_spool_is_strict(spool) && qufs_spool_is_overflowing(spool))
		return true;
	if (likely(!READ_ONCE(spool->starved)) || !(guarded || qufs_spool_is_strict(spool)))
		return false;
	wake_writer(spool); /* to look for space again */
	return true;
}

void qufs_spool_look_for_space(struct qufs_mount *mount)
{
	struct qufs_spool *spool = qufs_spool(mount);

	if (spool && READ_ONCE(spool->starved)) {
		wake_writer(spool);
		flush_delayed_work(&spool->writer);
	}
}

static void append(struct qufs_spool *spool, struct list_head *entries)
{
	const __le64 now = cpu_to_le64(ktime_get_real_ns());
	struct qufs_entry *entry;

	list_for_each_entry(entry, entries, link) {
		struct qufs_record *record = &entry->record;

		if (!list_is_last(&entry->link, entries))
			qufs_entry_flag(entry, QUFS_RECORD_JOINED);
		if (qufs_spool_is_strict(spool))
			qufs_entry_flag(entry, QUFS_RECORD_STRICT);
		qufs_instant_note(spool, entry);
		record->position = cpu_to_le64(spool->end);
		record->time_ns = now;
		trace_qufs_record(spool->mount, record);
		WRITE_ONCE(spool->end, spool->end + le32_to_cpu(record->size));
		spool->queued_bytes += le32_to_cpu(record->size);
	}
	list_splice_tail_init(entries, &spool->queue);
}

static void skip(struct qufs_spool *spool)
{
	WRITE_ONCE(spool->end, spool->end + QUFS_RECORD_ALIGNMENT);
	qufs_spool_count_loss(spool, -ENOSPC);
}

void qufs_spool_note_gap(struct qufs_spool *spool)
{
	spin_lock(&spool->lock);
	skip(spool);
	spin_unlock(&spool->lock);
}

u64 qufs_spool_queue(struct qufs_spool *spool, struct list_head *entries)
{
	bool eager;
	u64 end;

	spin_lock(&spool->lock);
	eager = spool->queued_bytes < EAGER_BYTES;
	if (likely(!qufs_spool_is_overflowing(spool)))
		append(spool, entries);
	else
		skip(spool);
	eager &= spool->queued_bytes >= EAGER_BYTES;
	end = spool->end;
	spin_unlock(&spool->lock);

	if (eager)
		wake_writer(spool);
	else if (!delayed_work_pending(&spool->writer))
		queue_delayed_work(system_unbound_wq, &spool->writer,
				   msecs_to_jiffies(QUFS_SPOOL_WRITE_DELAY_MS));
	qufs_entries_free(entries);
	return end;
}

/*
 * The caller may hold mmap_lock, which a freeze of the lower may be waiting on.
 * So the wait has an end, and the queue can then grow by one step each time.
 */
static void throttle(struct qufs_spool *spool, size_t bytes)
{
	if (likely(READ_ONCE(spool->queued_bytes) < bytes))
		return;
	wake_writer(spool);
	wait_event_killable_timeout(spool->progress, READ_ONCE(spool->queued_bytes) < bytes,
				    msecs_to_jiffies(THROTTLE_MS));
}

void qufs_spool_throttle(struct qufs_spool *spool)
{
	throttle(spool, THROTTLE_BYTES);
}

void qufs_spool_throttle_small(struct qufs_spool *spool)
{
	throttle(spool, QUFS_SPOOL_RESERVE_BYTES / 4);
}

static bool has_reached(const struct qufs_spool *spool, u64 position, bool durable)
{
	const u64 *reached = durable ? &spool->durable : &spool->written;

	return smp_load_acquire(reached) >= position;
}

void qufs_spool_hurry(struct qufs_spool *spool, u64 position, bool durable)
{
	spin_lock(&spool->lock);
	if (durable)
		spool->wanted_durable = max(spool->wanted_durable, position);
	spin_unlock(&spool->lock);
	wake_writer(spool);
}

int qufs_spool_wait(struct qufs_spool *spool, u64 position, bool durable)
{
	if (has_reached(spool, position, durable))
		return 0;
	qufs_spool_hurry(spool, position, durable);
	if (wait_event_killable(spool->progress,
				has_reached(spool, position, durable) || READ_ONCE(spool->closed)))
		return -EINTR;
	return has_reached(spool, position, durable) ? 0 : -ESHUTDOWN;
}

int qufs_spool_wait_briefly(struct qufs_spool *spool, u64 position)
{
	if (has_reached(spool, position, true))
		return 0;
	qufs_spool_hurry(spool, position, true);
	if (wait_event_killable_timeout(spool->progress, has_reached(spool, position, true),
					msecs_to_jiffies(THROTTLE_MS)) < 0)
		return -EINTR;
	return has_reached(spool, position, true) ? 0 : -EAGAIN;
}

int qufs_spool_sync(struct qufs_mount *mount)
{
	struct qufs_spool *spool = qufs_spool(mount);

	return spool ? qufs_spool_wait(spool, READ_ONCE(spool->end), true) : 0;
}

static int queue_marker(struct qufs_spool *spool, enum qufs_record_type type)
{
	struct qufs_entry *entry = qufs_entry_create(type, 0);
	struct timespec64 booted;
	LIST_HEAD(entries);

	if (!entry)
		return -ENOMEM;
	getboottime64(&booted);
	entry->record.offset = cpu_to_le64(QUFS_SPOOL_VERSION);
	entry->record.ctime_after = qufs_encode_time(booted);
	qufs_entry_close(entry, &entries);
	spin_lock(&spool->lock);
	append(spool, &entries);
	spin_unlock(&spool->lock);
	return 0;
}

static int start(struct qufs_mount *mount, const struct qufs_spool_settings *settings)
{
	struct qufs_spool *spool;
	int error;

	if (!IS_ALIGNED(settings->position, QUFS_RECORD_ALIGNMENT) || settings->position > S64_MAX)
		return -EINVAL;
	spool = kzalloc(sizeof(*spool), GFP_KERNEL);
	if (!spool)
		return -ENOMEM;
	spool->mount = mount;
	spool->settings = *settings;
	spool->start = settings->position;
	spool->consumed = spool->durable = spool->written = spool->end = spool->start;
	atomic64_set(&spool->last_kept, get_random_u64() >> 2);
	init_rwsem(&spool->paths_lock);
	spin_lock_init(&spool->lock);
	INIT_LIST_HEAD(&spool->queue);
	INIT_LIST_HEAD(&spool->open_edits);
	init_waitqueue_head(&spool->progress);
	INIT_DELAYED_WORK(&spool->writer, qufs_spool_write);
	INIT_DELAYED_WORK(&spool->cutter, qufs_editings_tend);
	mutex_init(&spool->visit_lock);

	error = qufs_directory_of_fd(settings->directory_fd, &spool->directory) ?:
			queue_marker(spool, QUFS_RECORD_MOUNT);
	if (error) {
		path_put(&spool->directory);
		kfree(spool);
		return error;
	}
	smp_store_release(&mount->spool, spool);
	/* Or a crash could leave the last mount's UNMOUNT as the last word. */
	return qufs_spool_sync(mount);
}

int qufs_spool_configure(struct qufs_mount *mount, const struct qufs_spool_settings __user *given)
{
	struct qufs_spool *spool = qufs_spool(mount);
	struct qufs_spool_settings settings;

	if (!mount->options.history)
		return -EOPNOTSUPP;
	if (copy_from_user(&settings, given, sizeof(settings)))
		return -EFAULT;
	if (!settings.interval_ms || !settings.limit || settings.limit > S64_MAX ||
	    settings.guard_ns < 0)
		return -EINVAL;
	if (!spool)
		return start(mount, &settings);
	spin_lock(&spool->lock);
	spool->settings = settings;
	spin_unlock(&spool->lock);
	return 0;
}

/* What the writer sheds meanwhile may lie on either side of the end, which spoils an instant. */
static int flush_to_end(struct qufs_spool *spool, struct qufs_flush *flush)
{
	const u64 shed = READ_ONCE(spool->shed);
	u64 end = 0;
	int error;

	flush->uncut = 0;
	if (flush->flags & QUFS_FLUSH_INSTANT) {
		flush->uncut = qufs_editings_cut_at_once(spool, &end);
		if (!end)
			return -EAGAIN;
	} else if (flush->flags & QUFS_FLUSH_CUT) {
		flush->uncut = qufs_editings_cut(spool);
	}

	spin_lock(&spool->lock);
	smp_store_release(&spool->consumed,
			  clamp(flush->consumed + shed, spool->consumed, spool->end));
	end = end ?: spool->end;
	if (flush->flags & (QUFS_FLUSH_CUT | QUFS_FLUSH_INSTANT))
		WRITE_ONCE(spool->synced, end);
	spin_unlock(&spool->lock);
	flush->start = spool->start;
	flush->end = end - shed;
	error = qufs_spool_wait(spool, end, flush->flags & QUFS_FLUSH_DURABLE);
	if (error || READ_ONCE(spool->shed) == shed)
		return error;
	flush->end = flush->flags & QUFS_FLUSH_DURABLE ? READ_ONCE(spool->durable_in_files) :
							 READ_ONCE(spool->written_in_files);
	return flush->flags & QUFS_FLUSH_INSTANT ? -EAGAIN : 0;
}

int qufs_spool_flush(struct qufs_mount *mount, struct qufs_flush __user *argument)
{
	struct qufs_spool *spool = qufs_spool(mount);
	struct qufs_flush flush;
	int error;

	if (!spool)
		return -ENODATA;
	if (copy_from_user(&flush, argument, sizeof(flush)))
		return -EFAULT;
	if (flush.flags & ~(QUFS_FLUSH_CUT | QUFS_FLUSH_DURABLE | QUFS_FLUSH_INSTANT))
		return -EINVAL;
	error = flush_to_end(spool, &flush);
	if (error)
		return error;
	return copy_to_user(argument, &flush, sizeof(flush)) ? -EFAULT : 0;
}

void qufs_spool_close(struct qufs_mount *mount)
{
	struct qufs_spool *spool = qufs_spool(mount);

	if (!spool)
		return;
	cancel_delayed_work_sync(&spool->cutter);
	/* If any of this fails, or the lower is frozen, the unmount will look like a crash. */
	if (!sync_filesystem(mount->sb))
		queue_marker(spool, QUFS_RECORD_UNMOUNT);
	qufs_spool_hurry(spool, READ_ONCE(spool->end), true);
	flush_delayed_work(&spool->writer);
	WRITE_ONCE(spool->closed, true);
	wake_up_all(&spool->progress);
}

void qufs_spool_free(struct qufs_spool *spool)
{
	if (!spool)
		return;
	cancel_delayed_work_sync(&spool->writer);
	qufs_entries_free(&spool->queue);
	if (spool->log)
		fput(spool->log);
	path_put(&spool->directory);
	kfree(spool);
}
