// SPDX-License-Identifier: GPL-2.0-only
#include "overwrite.h"

#include <linux/shmem_fs.h>
#include <linux/slab.h>
#include <linux/workqueue.h>

#include "capture/editing.h"
#include "dentry.h"
#include "file.h"
#include "seal/seal.h"

struct overwrite {
	struct work_struct work;
	const struct cred *caller;
	struct qufs_editing *editing;
	struct file *from;
	struct file *old;
	struct file *to;
	u8 *buffer; /* a page of each */
	int error;
};

static int copy_page_if_different(const struct overwrite *job, struct file *from, loff_t start,
				  size_t length)
{
	loff_t at = start;
	ssize_t result = kernel_read(from, job->buffer, length, &at);

	if (result != length)
		return result < 0 ? result : -EIO;
	at = start;
	if (kernel_read(job->to, job->buffer + PAGE_SIZE, length, &at) == length &&
	    !memcmp(job->buffer, job->buffer + PAGE_SIZE, length))
		return 0;
	result = qufs_write_begin(job->editing, start, length, QUFS_SAVE_IN_PLACE);
	if (result)
		return result;
	at = start;
	result = kernel_write(job->to, job->buffer, length, &at);
	qufs_write_end(job->editing);
	if (result == length)
		return 0;
	return result < 0 ? result : -ENOSPC;
}

static int copy_range(const struct overwrite *job, struct file *from, loff_t start, loff_t end)
{
	int error = 0;

	while (!error && start < end) {
		const size_t length = min_t(loff_t, end - start, PAGE_SIZE - offset_in_page(start));

		error = copy_page_if_different(job, from, start, length);
		start += length;
		cond_resched();
	}
	return error;
}

/* As ftruncate() does it, so that the file's mode no longer matters. */
static int cut_to(const struct overwrite *job, loff_t size)
{
	struct iattr change = {
		.ia_valid = ATTR_SIZE | ATTR_FILE | ATTR_MTIME | ATTR_CTIME,
		.ia_size = size,
		.ia_file = job->to,
	};
	int error = qufs_write_begin(job->editing, size, U64_MAX, QUFS_SAVE_IN_PLACE);

	if (error)
		return error;
	file_start_write(job->to);
	inode_lock(file_inode(job->to));
	error = notify_change(&nop_mnt_idmap, job->to->f_path.dentry, &change, NULL);
	inode_unlock(file_inode(job->to));
	file_end_write(job->to);
	qufs_write_end(job->editing);
	return error;
}

static int make_durable(const struct overwrite *job)
{
	return qufs_write_sync(job->editing) ?: vfs_fsync(job->to, false);
}

/* A file grows first, so that a full disk is found before any of its bytes have changed. */
static int rewrite(const struct overwrite *job, struct file *from)
{
	const loff_t size = i_size_read(file_inode(from));
	const loff_t old_size = i_size_read(file_inode(job->to));
	int error = 0;

	if (size > old_size)
		error = copy_range(job, from, old_size, size) ?: make_durable(job);
	error = error ?: copy_range(job, from, 0, min(size, old_size));
	if (!error && size < old_size)
		error = cut_to(job, size);
	return error ?: make_durable(job);
}

static void run(struct work_struct *work)
{
	struct overwrite *job = container_of(work, struct overwrite, work);
	const struct cred *worker = override_creds(job->caller);

	job->error = rewrite(job, job->from);
	if (job->error)
		rewrite(job, job->old);
	revert_creds(worker);
}

/* A worker does the writing, since a signal to the caller would stop it half way. */
static int run_to_the_end(struct overwrite *job, struct inode *inode, struct dentry *dentry)
{
	struct qufs_seal *seal = qufs_seal_get(inode);
	const int error = PTR_ERR_OR_ZERO(seal) ?: qufs_seal_break(seal);

	if (error)
		return error;
	qufs_seal_lose_track(seal);
	job->editing = qufs_editing_join(inode, dentry);
	if (IS_ERR(job->editing))
		return PTR_ERR(job->editing);
	qufs_copy_outdate(inode);
	INIT_WORK_ONSTACK(&job->work, run);
	queue_work(system_unbound_wq, &job->work);
	flush_work(&job->work);
	destroy_work_on_stack(&job->work);
	if (job->editing)
		qufs_editing_leave(job->editing);
	qufs_inode_refresh(inode);
	qufs_seal_notice(qufs_mount(inode->i_sb), qufs_lower(dentry));
	return job->error;
}

static int fill(struct file *to, struct file *from)
{
	void *buffer = kmalloc(PAGE_SIZE, GFP_KERNEL);
	loff_t read = 0, written = 0;
	ssize_t length = -ENOMEM;

	while (buffer && (length = kernel_read(from, buffer, PAGE_SIZE, &read)) > 0) {
		length = kernel_write(to, buffer, length, &written);
		if (written != read) {
			length = length < 0 ? length : -ENOSPC;
			break;
		}
		cond_resched();
	}
	kfree(buffer);
	return length;
}

struct file *qufs_copy_to_memory(struct qufs_mount *mount, const struct path *path)
{
	struct file *from = qufs_mount_open(mount, path, O_RDONLY | O_LARGEFILE | O_NOATIME, NULL);
	struct file *copy;
	int error;

	if (IS_ERR(from))
		return from;
	copy = shmem_file_setup("qufs-draft", 0, VM_NORESERVE);
	error = PTR_ERR_OR_ZERO(copy) ?: fill(copy, from);
	if (error && !IS_ERR(copy))
		fput(copy);
	fput(from);
	return error ? ERR_PTR(error) : copy;
}

static int open_and_run(struct overwrite *job, struct inode *inode, struct dentry *dentry)
{
	const struct path lower = qufs_lower_path(dentry);
	int error;

	job->to = qufs_mount_open(qufs_mount(inode->i_sb), &lower, O_RDWR | O_LARGEFILE | O_NOATIME,
				  NULL);
	if (IS_ERR(job->to))
		return PTR_ERR(job->to);
	job->buffer = kmalloc(2 * PAGE_SIZE, GFP_KERNEL);
	error = job->buffer ? run_to_the_end(job, inode, dentry) : -ENOMEM;
	kfree(job->buffer);
	fput(job->to);
	return error;
}

int qufs_overwrite(struct inode *inode, struct dentry *dentry, const struct path *data)
{
	struct qufs_mount *mount = qufs_mount(inode->i_sb);
	const struct path lower = qufs_lower_path(dentry);
	struct overwrite job = { .caller = current_cred() };
	int error;

	if (IS_APPEND(d_inode(lower.dentry)) || IS_IMMUTABLE(d_inode(lower.dentry)))
		return -EPERM;
	job.from = qufs_mount_open(mount, data, O_RDONLY | O_LARGEFILE, NULL);
	if (IS_ERR(job.from))
		return PTR_ERR(job.from);
	job.old = qufs_copy_to_memory(mount, &lower);
	error = PTR_ERR_OR_ZERO(job.old);
	if (!error) {
		error = open_and_run(&job, inode, dentry);
		fput(job.old);
	}
	fput(job.from);
	return error;
}
