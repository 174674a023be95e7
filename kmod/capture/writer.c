// SPDX-License-Identifier: GPL-2.0-only
/* Writes queued records to the spool's files. What it cannot write becomes a gap. */
#include "spool.h"

#include <linux/crc32.h>
#include <linux/falloc.h>
#include <linux/fsnotify.h>
#include <linux/sizes.h>
#include <linux/slab.h>
#include <linux/statfs.h>
#include <linux/uio.h>

#include "entry.h"
#include "files.h"

#define LOG_BYTES SZ_4M
#define SYNC_DELAY_MS 4000
#define BATCH_RECORDS 32
#define RESERVE_BYTES QUFS_SPOOL_RESERVE_BYTES
/* Old bytes leave this much of the lower free, for the daemon to move them out with. */
#define HEADROOM_BYTES SZ_2M

static void note_loss(struct qufs_spool *spool, int error)
{
	pr_warn_ratelimited("%s: history has a gap: error %d from the spool\n",
			    spool->mount->source, error);
	spin_lock(&spool->lock);
	qufs_spool_count_loss(spool, error);
	spin_unlock(&spool->lock);
}

static void drop_log(struct qufs_spool *spool)
{
	/* A worker's fput() is put off, and would hold the lower past an unmount. */
	__fput_sync(spool->log);
	spool->log = NULL;
}

/* A reader stops at a bad stretch, so nothing more goes in a file that may have one. */
static void sync_log(struct qufs_spool *spool)
{
	const int error = spool->log ? vfs_fsync(spool->log, true) : 0;

	if (error) {
		note_loss(spool, error);
		drop_log(spool);
	}
}

/* Gives back the reserve, for the next log to take. */
static void trim_log(struct qufs_spool *spool)
{
	struct iattr cut = { .ia_valid = ATTR_SIZE, .ia_size = spool->log_size };
	struct dentry *dentry = spool->log->f_path.dentry;

	inode_lock(d_inode(dentry));
	notify_change(&nop_mnt_idmap, dentry, &cut, NULL);
	inode_unlock(d_inode(dentry));
}

static void close_log(struct qufs_spool *spool)
{
	if (spool->log)
		trim_log(spool);
	sync_log(spool);
	if (spool->log)
		drop_log(spool);
}

static bool has_headroom(const struct qufs_spool *spool, loff_t bytes)
{
	struct kstatfs space;

	return vfs_statfs(&spool->directory, &space) || !space.f_blocks ||
	       space.f_bavail * space.f_frsize >= bytes + HEADROOM_BYTES;
}

static void allocate_to(struct qufs_spool *spool, loff_t end)
{
	const loff_t start = max(spool->log_reserved, spool->log_size);
	struct file *log = spool->log;
	int error = 0;

	if (start < end && log->f_op->fallocate)
		error = log->f_op->fallocate(log, FALLOC_FL_KEEP_SIZE, start, end - start);
	if (error != -ENOSPC && error != -EDQUOT)
		spool->log_reserved = max(start, end);
}

/* Returns whether the log has room for this many bytes besides its reserve. */
static bool reserve(struct qufs_spool *spool, size_t bytes)
{
	const loff_t end = round_up(spool->log_size + bytes + RESERVE_BYTES, RESERVE_BYTES / 2);

	if (spool->log_reserved < end)
		allocate_to(spool, has_headroom(spool, end - spool->log_size) ?
					   end :
					   spool->log_size + RESERVE_BYTES / 2);
	WRITE_ONCE(spool->starved,
		   spool->log_reserved < spool->log_size + (loff_t)RESERVE_BYTES / 4);
	return spool->log_reserved >= end;
}

static int seek_log(struct qufs_spool *spool, u64 position)
{
	const bool follows = spool->log && spool->log_start + spool->log_size == position;
	struct file *log;

	/* A long log goes on until there is room for another. */
	if (follows && (spool->log_size < LOG_BYTES || !reserve(spool, RESERVE_BYTES)))
		return 0;
	log = qufs_spool_create(spool, QUFS_SPOOL_LOG_PREFIX, position);
	if (IS_ERR(log) && follows)
		return 0;
	close_log(spool);
	if (IS_ERR(log)) {
		WRITE_ONCE(spool->starved, PTR_ERR(log) == -ENOSPC || PTR_ERR(log) == -EDQUOT);
		return PTR_ERR(log);
	}
	spool->log = log;
	spool->log_start = position;
	spool->log_size = spool->log_reserved = 0;
	return 0;
}

static int append_to_log(struct qufs_spool *spool, struct iov_iter *data)
{
	struct kiocb request;

	init_sync_kiocb(&request, spool->log);
	request.ki_pos = spool->log_size;
	while (iov_iter_count(data)) {
		const ssize_t written = spool->log->f_op->write_iter(&request, data);

		if (written <= 0)
			return written ?: -EIO;
	}
	spool->log_size = request.ki_pos;
	return 0;
}

static void seal(struct qufs_record *record, u64 position)
{
	const size_t skipped = sizeof(record->checksum);

	record->position = cpu_to_le64(position);
	record->checksum = cpu_to_le32(
		~__crc32c_le(~0U, (u8 *)record + skipped, le32_to_cpu(record->size) - skipped));
}

/* Whoever awaits a record learns of the loss, and leaves those bytes as they are. */
static void shed_data(struct qufs_spool *spool, struct list_head *batch)
{
	struct qufs_entry *entry, *next;
	bool lost = false;
	size_t bytes = 0;

	list_for_each_entry_safe(entry, next, batch, link) {
		if (!qufs_entry_is(entry, QUFS_RECORD_SAVED))
			continue;
		if (!entry->awaited) {
			bytes += qufs_entry_drop_data(entry);
			continue;
		}
		lost = true;
		bytes += le32_to_cpu(entry->record.size);
		list_del(&entry->link);
		kvfree(entry);
	}
	spin_lock(&spool->lock);
	WRITE_ONCE(spool->shed, spool->shed + bytes);
	if (lost)
		qufs_spool_count_loss(spool, -ENOSPC);
	spin_unlock(&spool->lock);
}

static int append_batch(struct qufs_spool *spool, struct list_head *batch)
{
	struct kvec vectors[BATCH_RECORDS];
	size_t count = 0, bytes = 0;
	struct qufs_entry *entry;
	struct iov_iter data;

	list_for_each_entry(entry, batch, link) {
		seal(&entry->record, spool->log_start + spool->log_size + bytes);
		vectors[count++] = (struct kvec){ &entry->record, le32_to_cpu(entry->record.size) };
		bytes += le32_to_cpu(entry->record.size);
	}
	iov_iter_kvec(&data, ITER_SOURCE, vectors, count, bytes);
	return append_to_log(spool, &data);
}

/* Writes and frees some adjacent records from the head of @entries. */
static void write_batch(struct qufs_spool *spool, struct list_head *entries)
{
	const u64 position =
		le64_to_cpu(list_first_entry(entries, struct qufs_entry, link)->record.position);
	struct qufs_entry *entry, *next;
	size_t count = 0, bytes = 0;
	LIST_HEAD(batch);
	int error;

	list_for_each_entry_safe(entry, next, entries, link) {
		if (count++ == BATCH_RECORDS || bytes >= SZ_1M ||
		    le64_to_cpu(entry->record.position) != position + bytes)
			break;
		bytes += le32_to_cpu(entry->record.size);
		list_move_tail(&entry->link, &batch);
	}
	error = seek_log(spool, position - spool->shed);
	if (!error && !reserve(spool, bytes))
		shed_data(spool, &batch);
	error = error ?: append_batch(spool, &batch);
	if (error)
		note_loss(spool, error);
	qufs_entries_free(&batch);

	spin_lock(&spool->lock);
	WRITE_ONCE(spool->queued_bytes, spool->queued_bytes - bytes);
	spin_unlock(&spool->lock);
	if (bytes >= SZ_64K)
		wake_up_all(&spool->progress);
	cond_resched();
}

static void write_queue(struct qufs_spool *spool)
{
	LIST_HEAD(entries);
	bool sync;
	u64 end;

	if (spool->durable == spool->written)
		spool->sync_jiffies = jiffies + msecs_to_jiffies(SYNC_DELAY_MS);
	spin_lock(&spool->lock);
	list_splice_init(&spool->queue, &entries);
	end = spool->end;
	sync = spool->wanted_durable > spool->durable || time_after(jiffies, spool->sync_jiffies);
	spin_unlock(&spool->lock);

	if (spool->starved && !seek_log(spool, spool->written - spool->shed))
		reserve(spool, 0);
	while (!list_empty(&entries))
		write_batch(spool, &entries);
	if (spool->log && end != spool->written)
		fsnotify_modify(spool->log);
	WRITE_ONCE(spool->written_in_files, end - spool->shed);
	smp_store_release(&spool->written, end);
	wake_up_all(&spool->progress);
	if (!sync)
		return;
	sync_log(spool);
	WRITE_ONCE(spool->durable_in_files, end - spool->shed);
	smp_store_release(&spool->durable, end);
	wake_up_all(&spool->progress);
}

void qufs_spool_write(struct work_struct *work)
{
	struct qufs_spool *spool = container_of(work, struct qufs_spool, writer.work);
	struct super_block *sb = spool->directory.dentry->d_sb;

	/* Waiting here for a thaw would make an unmount wait too. */
	if (sb_start_write_trylock(sb)) {
		const struct cred *worker = override_creds(spool->mount->mounter);

		write_queue(spool);
		revert_creds(worker);
		sb_end_write(sb);
	}
	if (spool->durable != READ_ONCE(spool->end) || spool->starved)
		queue_delayed_work(system_unbound_wq, &spool->writer,
				   msecs_to_jiffies(QUFS_SPOOL_WRITE_DELAY_MS));
}
