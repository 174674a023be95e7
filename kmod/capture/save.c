// SPDX-License-Identifier: GPL-2.0-only
#include "save.h"

#include <linux/pagemap.h>
#include <linux/sizes.h>
#include <linux/slab.h>
#include <linux/uio.h>

#include "entry.h"
#include "files.h"

#define COPY_BYTES (SZ_128K - SZ_4K) /* with its header, a record is a power of two */
#define SEEK_MIN_BYTES SZ_256K
#define CLONE_MIN_BYTES SZ_1M

struct saver {
	struct qufs_spool *spool;
	struct dentry *lower;
	struct file *reader;
	u64 *position;
	bool mapped;
	bool guarded;
};

static bool must_succeed(const struct saver *saver)
{
	return saver->guarded || qufs_spool_is_strict(saver->spool);
}

struct file *qufs_save_open(struct qufs_mount *mount, struct dentry *lower)
{
	const struct path path = { .mnt = mount->lower.mnt, .dentry = lower };
	struct file *reader = qufs_mount_open(
		mount, &path, O_RDONLY | O_LARGEFILE | O_NOATIME | __FMODE_NONOTIFY, NULL);

	if (reader == ERR_PTR(-EACCES) && mount->nfs)
		return NULL;
	/* Reading ahead could cache pages that a direct write is about to outdate. */
	if (!IS_ERR(reader))
		reader->f_mode |= FMODE_RANDOM | FMODE_NONOTIFY;
	return reader;
}

static void queue(const struct saver *saver, struct qufs_entry *entry, loff_t start, loff_t end)
{
	LIST_HEAD(entries);

	qufs_entry_observe(entry, saver->lower);
	entry->awaited = must_succeed(saver);
	entry->record.offset = cpu_to_le64(start);
	entry->record.length = cpu_to_le64(end - start);
	qufs_entry_close(entry, &entries);
	*saver->position = qufs_spool_queue(saver->spool, &entries);
}

static int note(const struct saver *saver, enum qufs_record_type type, loff_t start, loff_t end)
{
	struct qufs_entry *entry = qufs_entry_create(type, 0);

	if (!entry)
		return -ENOMEM;
	queue(saver, entry, start, end);
	return 0;
}

static int give_up(const struct saver *saver, loff_t start, loff_t end, int cause)
{
	if (must_succeed(saver))
		return cause;
	return note(saver, QUFS_RECORD_UNSAVED, start, end);
}

/* The page cache is read directly where that will do, since a lower's own read may lock the inode.
 */
static ssize_t read_lower(const struct saver *saver, loff_t start, void *buffer, size_t length)
{
	struct file *reader = saver->reader;
	struct kvec vector = { buffer, length };
	struct kiocb request;
	struct iov_iter to;

	init_sync_kiocb(&request, reader);
	request.ki_pos = start;
	iov_iter_kvec(&to, ITER_DEST, &vector, 1, length);
	if (reader->f_mapping->a_ops->read_folio &&
	    (saver->mapped || !(saver->lower->d_flags & DCACHE_OP_REVALIDATE)))
		return filemap_read(&request, &to, 0);
	return reader->f_op->read_iter(&request, &to);
}

/* Under mmap_lock the lower cannot be asked for its holes, so they arrive here as zeros. */
static int queue_bytes(const struct saver *saver, struct qufs_entry *entry, loff_t start,
		       size_t length)
{
	if (!memchr_inv(qufs_entry_data(entry), 0, length)) {
		kvfree(entry);
		return note(saver, QUFS_RECORD_ZEROS, start, start + length);
	}
	entry->record.data_length = cpu_to_le32(length);
	queue(saver, entry, start, start + length);
	return 0;
}

static int copy(const struct saver *saver, loff_t start, loff_t end)
{
	const unsigned int losses = READ_ONCE(saver->spool->losses);
	int error = 0;

	while (!error && start < end) {
		const size_t wanted = min_t(loff_t, end - start, COPY_BYTES);
		struct qufs_entry *entry;
		ssize_t length;

		qufs_spool_throttle(saver->spool);
		if (fatal_signal_pending(current))
			return -EINTR;
		error = must_succeed(saver) ? qufs_spool_loss_since(saver->spool, losses) : 0;
		if (error)
			return error;
		if (!saver->guarded && qufs_spool_room(saver->spool) < end - start)
			return give_up(saver, start, end, -ENOSPC);
		entry = qufs_entry_create(QUFS_RECORD_SAVED, wanted);
		if (!entry)
			return -ENOMEM;
		length = read_lower(saver, start, qufs_entry_data(entry), wanted);
		if (length <= 0) {
			kvfree(entry);
			if (length == -ENOMEM || length == -EINTR)
				return length;
			/* Whoever cut the file short through us has saved the rest. */
			return length ? give_up(saver, start, end, length) :
					note(saver, QUFS_RECORD_UNSAVED, start, end);
		}
		error = queue_bytes(saver, entry, start, length);
		start += length;
	}
	return error;
}

static int copy_around_holes(const struct saver *saver, loff_t start, loff_t end)
{
	int error = 0;

	while (!error && start < end) {
		loff_t data = vfs_llseek(saver->reader, start, SEEK_DATA), hole;

		if (data == -ENXIO)
			data = i_size_read(file_inode(saver->reader));
		if (data > start) {
			data = min(data, end);
			error = note(saver, QUFS_RECORD_ZEROS, start, data);
			start = data;
			continue;
		}
		hole = vfs_llseek(saver->reader, start, SEEK_HOLE);
		hole = hole > start ? min(hole, end) : end;
		error = copy(saver, start, hole);
		start = hole;
	}
	return error;
}

static bool clone(const struct saver *saver, loff_t start, loff_t end)
{
	struct qufs_entry *entry;

	if (end - start < CLONE_MIN_BYTES || !(saver->guarded || qufs_spool_room(saver->spool)))
		return false;
	entry = qufs_entry_create(QUFS_RECORD_CLONED, 0);
	if (!entry)
		return false;
	entry->record.kept = cpu_to_le64(qufs_kept_clone(saver->spool, saver->reader, start, end));
	if (!entry->record.kept) {
		kvfree(entry);
		return false;
	}
	queue(saver, entry, start, end);
	return true;
}

int qufs_save(struct qufs_spool *spool, struct dentry *lower, struct file *reader, loff_t start,
	      loff_t end, unsigned int flags, u64 *position)
{
	const struct saver saver = {
		spool, lower, reader, position, flags & QUFS_SAVE_MAPPED, flags & QUFS_SAVE_GUARDED
	};

	if (!reader)
		return give_up(&saver, start, end, -EACCES);
	if (flags & QUFS_SAVE_MAPPED || end - start < SEEK_MIN_BYTES)
		return copy(&saver, start, end);
	return clone(&saver, start, end) ? 0 : copy_around_holes(&saver, start, end);
}

int qufs_save_nothing(struct qufs_spool *spool, struct dentry *lower, u64 *position)
{
	const struct saver saver = { spool, lower, NULL, position };

	return note(&saver, QUFS_RECORD_ZEROS, 0, 0);
}
