/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The queue of records on their way to the spool. uapi/qufs/spool.h has the format.
 *
 * Only the writer, a work item, touches the spool's files. Everyone else queues
 * in memory and at most waits for it, so a record can be made under mmap_lock,
 * and no caller's limits, quota or credentials apply. Never wait for the writer
 * while holding write access to the lower: it stands back for a freeze.
 *
 * The writer keeps some of the lower's space for small records. When there is no
 * more, it sheds the old bytes that are queued and closes up the rest. So a
 * position here is that in the files plus all that has been shed before it.
 */
#ifndef QUFS_SPOOL_H
#define QUFS_SPOOL_H

#include <linux/sizes.h>

#include <qufs/spool.h>

#include "channel/netlink.h"
#include "mount.h"

struct qufs_spool {
	struct qufs_mount *mount;
	struct path directory;
	u64 start;
	atomic64_t last_kept;
	/* Held across a change and its records; by one alone if nothing else orders them. */
	struct rw_semaphore paths_lock;

	spinlock_t lock; /* covers this group, which may be read without it */
	struct qufs_spool_settings settings;
	struct list_head queue;
	size_t queued_bytes;
	u64 consumed; /* by the daemon */
	u64 synced; /* where the daemon last cut all edits, to sync the lower */
	u64 durable; /* these two count what was lost, too */
	u64 written;
	u64 durable_in_files; /* the same two, less what had been shed by then */
	u64 written_in_files;
	u64 wanted_durable;
	u64 end;
	u64 shed;
	unsigned int losses;
	int loss_error; /* of the latest, for a change that is refused: -ENOSPC or -EIO */
	bool starved; /* the lower is full, and what the writer had kept of it is nearly gone */
	bool closed;
	struct list_head open_edits;
	unsigned long hold; /* see instant.h; 0 for none */
	unsigned long last_hold;
	u64 instants; /* each ends a pledge */
	struct task_struct *holder;
	wait_queue_head_t progress;

	struct delayed_work writer;
	struct file *log; /* the writer's */
	u64 log_start;
	loff_t log_size;
	loff_t log_reserved;
	unsigned long sync_jiffies;

	struct delayed_work cutter;
	struct mutex visit_lock; /* for going through @open_edits */
};

/* NULL if history is off, or the daemon has yet to start it. */
static inline struct qufs_spool *qufs_spool(const struct qufs_mount *mount)
{
	return smp_load_acquire(&mount->spool);
}

static inline bool qufs_spool_is_strict(const struct qufs_spool *spool)
{
	return spool->mount->options.strict;
}

static inline void qufs_spool_lock_paths(struct qufs_spool *spool, bool alone)
{
	if (alone)
		down_write(&spool->paths_lock);
	else
		down_read(&spool->paths_lock);
}

static inline void qufs_spool_unlock_paths(struct qufs_spool *spool, bool alone)
{
	if (alone)
		up_write(&spool->paths_lock);
	else
		up_read(&spool->paths_lock);
}

/* Needs the lock. */
static inline void qufs_spool_count_loss(struct qufs_spool *spool, int error)
{
	WRITE_ONCE(spool->loss_error, error == -ENOSPC || error == -EDQUOT ? -ENOSPC : -EIO);
	smp_store_release(&spool->losses, spool->losses + 1);
	qufs_announce(spool->mount, QUFS_EVENT_HISTORY_GAP);
}

/* 0 if no record has been lost since the count was @losses, or else an errno. */
static inline int qufs_spool_loss_since(const struct qufs_spool *spool, unsigned int losses)
{
	return smp_load_acquire(&spool->losses) == losses ? 0 : READ_ONCE(spool->loss_error);
}

/* The bytes of records that the daemon has not consumed. */
u64 qufs_spool_backlog(const struct qufs_spool *spool);
/* The bytes of old contents that the spool still has room for. */
u64 qufs_spool_room(const struct qufs_spool *spool);
/* Whether it is so far past its limit that it drops every record. */
bool qufs_spool_is_overflowing(const struct qufs_spool *spool);
/* Whether a snapshot may need this lower file. */
bool qufs_spool_guards(const struct qufs_spool *spool, struct dentry *lower);
/* Whether a change that must have its record has to be refused. */
bool qufs_spool_is_exhausted(struct qufs_spool *spool, bool guarded);
/* After space has been freed, so that the above is up to date. */
void qufs_spool_look_for_space(struct qufs_mount *mount);

/* Takes a list of struct qufs_entry as one step. Returns the position that follows it. */
u64 qufs_spool_queue(struct qufs_spool *spool, struct list_head *entries);
/* Leaves a gap, for a change that can be neither recorded nor refused. */
void qufs_spool_note_gap(struct qufs_spool *spool);
/* Waits until little enough is queued for the writer's reserve to hold it. */
void qufs_spool_throttle_small(struct qufs_spool *spool);
/* Gives the writer a moment to catch up, if too much is queued. */
void qufs_spool_throttle(struct qufs_spool *spool);
/* Sets the writer going, without waiting for it. */
void qufs_spool_hurry(struct qufs_spool *spool, u64 position, bool durable);
/* Waits until all before @position is written or lost. Fails with -EINTR or -ESHUTDOWN. */
int qufs_spool_wait(struct qufs_spool *spool, u64 position, bool durable);
/* For a holder of mmap_lock: waits for durability, and gives -EAGAIN if that takes long. */
int qufs_spool_wait_briefly(struct qufs_spool *spool, u64 position);
/* Makes all that is queued durable, if there is a spool. */
int qufs_spool_sync(struct qufs_mount *mount);

/* The daemon's calls. Callers of the first exclude each other. */
int qufs_spool_configure(struct qufs_mount *mount, const struct qufs_spool_settings __user *given);
int qufs_spool_flush(struct qufs_mount *mount, struct qufs_flush __user *argument);

/* Writes the last record, once the mount has no users. */
void qufs_spool_close(struct qufs_mount *mount);
void qufs_spool_free(struct qufs_spool *spool);

/* writer.c */
#define QUFS_SPOOL_WRITE_DELAY_MS 250
/* Kept allocated past the end of the log, so that a full lower costs no record of a name. */
#define QUFS_SPOOL_RESERVE_BYTES SZ_512K
void qufs_spool_write(struct work_struct *work);

#endif
