// SPDX-License-Identifier: GPL-2.0-only
/*
 * Moving data. The VFS has checked the call against the upper file, so reads
 * and writes go straight to the lower's operations. No upper lock is taken.
 */
#include "operations.h"

#include <linux/falloc.h>
#include <linux/fsnotify.h>
#include <linux/magic.h>
#include <linux/pipe_fs_i.h>
#include <linux/slab.h>
#include <linux/uio.h>

#include "capture/editing.h"
#include "draft.h"
#include "file.h"
#include "inode.h"
#include "reclaim/relief.h"
#include "resolve/tag.h"
#include "seal/seal.h"

/* Direct I/O that may complete after the call that began it returns, or before. */
struct background_io {
	struct kiocb lower;
	struct kiocb *caller;
	refcount_t references; /* the call's and the completion's */
};

static void put_background_io(struct background_io *io)
{
	if (refcount_dec_and_test(&io->references))
		kfree(io);
}

static void forward(struct kiocb *lower, const struct kiocb *request, struct file *file)
{
	*lower = *request;
	lower->ki_filp = file;
	lower->ki_complete = NULL;
	lower->ki_flags &= ~QUFS_IOCB_NOT_FORWARDED;
	lower->private = NULL;
}

/* A write can change the size, and strip setuid and setgid, even if it then fails. */
static void follow_write(struct file *file)
{
	struct inode *inode = file_inode(file);

	if (unlikely(qufs_file(file)->draft))
		qufs_draft_follow_write(file);
	else if (i_size_read(inode) != i_size_read(qufs_lower_inode(inode)) ||
		 is_sxid(inode->i_mode))
		qufs_inode_refresh(inode);
}

static void finish_read(struct kiocb *lower, long result)
{
	struct background_io *io = container_of(lower, struct background_io, lower);
	struct kiocb *caller = io->caller;

	caller->ki_pos = lower->ki_pos;
	put_background_io(io);
	caller->ki_complete(caller, result);
}

static void end_background_write(struct background_io *io)
{
	kiocb_end_write(&io->lower);
	/* A write that extends a file is never completed from an interrupt. */
	if (in_task())
		follow_write(io->caller->ki_filp);
	qufs_write_end(qufs_file(io->caller->ki_filp)->editing);
}

static void finish_write(struct kiocb *lower, long result)
{
	end_background_write(container_of(lower, struct background_io, lower));
	finish_read(lower, result);
}

static noinline ssize_t run_in_background(struct kiocb *request, struct iov_iter *data, bool write)
{
	struct background_io *io = kmalloc(sizeof(*io), GFP_KERNEL);
	struct file *lower = qufs_lower_file(request->ki_filp);
	ssize_t result;

	if (!io) {
		qufs_write_end(write ? qufs_file(request->ki_filp)->editing : NULL);
		return -ENOMEM;
	}
	forward(&io->lower, request, qufs_lower_file_with_flags(request->ki_filp));
	io->caller = request;
	refcount_set(&io->references, 2);
	io->lower.ki_complete = write ? finish_write : finish_read;
	/* The request may be completed, and its file closed, before the lower returns. */
	get_file(lower);
	if (write) {
		kiocb_start_write(&io->lower);
		result = lower->f_op->write_iter(&io->lower, data);
	} else {
		result = lower->f_op->read_iter(&io->lower, data);
	}
	fput(lower);
	if (result == -EIOCBQUEUED) {
		put_background_io(io);
		return result;
	}
	if (write)
		end_background_write(io);
	request->ki_pos = io->lower.ki_pos;
	kfree(io);
	return result;
}

static bool may_outlive_call(struct kiocb *request)
{
	return request->ki_flags & IOCB_DIRECT && !is_sync_kiocb(request);
}

static ssize_t read_lower(struct kiocb *request, struct iov_iter *to)
{
	struct kiocb lower;
	ssize_t result;

	if (unlikely(may_outlive_call(request)))
		return run_in_background(request, to, false);
	forward(&lower, request, qufs_file_to_read(request->ki_filp));
	result = lower.ki_filp->f_op->read_iter(&lower, to);
	request->ki_pos = lower.ki_pos;
	return result;
}

static bool is_verified(const struct qufs_file *info)
{
	return info->verified && qufs_seal_holds(info->seal);
}

/* A writer may arrive during a verified read, and the lower then has the rest. */
ssize_t qufs_read_iter(struct kiocb *request, struct iov_iter *to)
{
	const struct qufs_file *info = qufs_file(request->ki_filp);
	ssize_t done, rest;

	if (!is_verified(info))
		return read_lower(request, to);
	done = qufs_verified_read(info->verified, request, to);
	if (done <= 0)
		return done == -ESTALE ? read_lower(request, to) : done;
	if (likely(!iov_iter_count(to)) || may_outlive_call(request) || is_verified(info))
		return done;
	rest = read_lower(request, to);
	return done + max_t(ssize_t, rest, 0);
}

/* Returns 0 if the write is to go ahead, and otherwise its result. */
static noinline ssize_t judge_write(struct kiocb *request, struct iov_iter *from)
{
	struct file *file = request->ki_filp;
	const loff_t offset = request->ki_flags & IOCB_APPEND ?
				      i_size_read(file_inode(qufs_lower_file(file))) :
				      request->ki_pos;
	ssize_t result;

	if (request->ki_flags & IOCB_NOWAIT)
		return -EAGAIN;
	result = qufs_file_judge(file, QUFS_EDIT_WRITE, offset, iov_iter_count(from));
	if (result == -EROFS && qufs_file(file)->draft)
		result = qufs_draft_skip_same(file, offset, from);
	if (result > 0)
		request->ki_pos += result;
	return result;
}

/* Captures what a write with these IOCB_* flags would destroy. */
static int capture(struct qufs_editing *editing, loff_t offset, u64 length, int flags)
{
	const unsigned int how = QUFS_SAVE_IN_PLACE | (flags & IOCB_NOWAIT ? QUFS_SAVE_NOWAIT : 0);
	int error;

	if (flags & IOCB_NOWAIT && flags & IOCB_DSYNC)
		return -EAGAIN;
	/* Whatever an append meets was saved when the file was cut short. */
	error = qufs_write_prepare(editing, offset, flags & IOCB_APPEND ? 0 : length, how);
	if (error || !(flags & IOCB_DSYNC))
		return error;
	error = qufs_write_sync(editing);
	if (error)
		qufs_write_finish(editing);
	return error;
}

static ssize_t write_once(struct kiocb *request, struct iov_iter *from)
{
	struct file *file = request->ki_filp;
	struct file *lower_file = qufs_lower_file(file);
	struct qufs_editing *editing = qufs_file(file)->editing;
	struct kiocb lower;
	ssize_t result;

	if (editing) {
		/* The source may be a served version, for which the daemon reads this file. */
		if (!(request->ki_flags & IOCB_NOWAIT) && editing->base_size)
			fault_in_iov_iter_readable(from, iov_iter_count(from));
		result = capture(editing, request->ki_pos, iov_iter_count(from), request->ki_flags);
		if (result)
			return result;
	}
	if (unlikely(may_outlive_call(request)))
		return run_in_background(request, from, true);
	if (likely(!(request->ki_flags & IOCB_NOWAIT))) {
		file_start_write(lower_file);
	} else if (!file_start_write_trylock(lower_file)) {
		qufs_write_end(editing);
		return -EAGAIN;
	}
	forward(&lower, request, qufs_lower_file_with_flags(file));
	result = lower_file->f_op->write_iter(&lower, from);
	file_end_write(lower_file);
	qufs_write_end(editing);
	request->ki_pos = lower.ki_pos;
	follow_write(file);
	if (result > 0)
		fsnotify_modify(lower_file);
	return result;
}

/*
 * Goes on with a write of @wanted bytes that gave @result. The lower does not say
 * why a write was short, and many programs take that for a full disk.
 */
static noinline ssize_t write_rest(struct kiocb *request, struct iov_iter *from, size_t wanted,
				   ssize_t result)
{
	struct super_block *sb = file_inode(request->ki_filp)->i_sb;
	struct qufs_relief tried = {};
	size_t done = 0;

	if (request->ki_flags & IOCB_NOWAIT)
		return result > 0 ? result : -EAGAIN;
	for (;;) {
		done += max_t(ssize_t, result, 0);
		if (done == wanted || iov_iter_count(from) != wanted - done ||
		    (done && may_outlive_call(request)))
			break;
		if (result > 0 ? request->ki_pos >= rlimit(RLIMIT_FSIZE) :
				 !qufs_is_shortage(result) ||
					 !qufs_relieve(sb, result, wanted - done, &tried))
			break;
		result = write_once(request, from);
		if (result == -EIOCBQUEUED)
			break;
	}
	return done ?: result;
}

static ssize_t write_all(struct kiocb *request, struct iov_iter *from)
{
	const size_t wanted = iov_iter_count(from);
	ssize_t result;

	if (unlikely(!(qufs_file(request->ki_filp)->edits.allowed & BIT(QUFS_EDIT_WRITE)))) {
		result = judge_write(request, from);
		if (result)
			return result;
	}
	result = write_once(request, from);
	if (unlikely(result != wanted) && (result > 0 || qufs_is_shortage(result)))
		return write_rest(request, from, wanted, result);
	return result;
}

/* The request may be completed, and its file closed, before the write returns. */
static noinline ssize_t write_tracked(struct kiocb *request, struct iov_iter *from)
{
	struct file *file = get_file(request->ki_filp);
	struct qufs_seal *seal = qufs_file(file)->seal;
	ssize_t result;

	if (request->ki_flags & IOCB_APPEND)
		qufs_seal_change_begin(seal, i_size_read(file_inode(qufs_lower_file(file))),
				       U64_MAX);
	else
		qufs_seal_change_begin(seal, request->ki_pos, iov_iter_count(from));
	result = write_all(request, from);
	qufs_seal_change_end(seal);
	fput(file);
	return result;
}

ssize_t qufs_write_iter(struct kiocb *request, struct iov_iter *from)
{
	if (unlikely(qufs_file(request->ki_filp)->seal))
		return write_tracked(request, from);
	return write_all(request, from);
}

ssize_t qufs_splice_read(struct file *file, loff_t *position, struct pipe_inode_info *pipe,
			 size_t length, unsigned int flags)
{
	struct file *lower = qufs_file_to_read(file);

	if (is_verified(qufs_file(file))) {
		const ssize_t result = filemap_splice_read(qufs_file(file)->verified, position,
							   pipe, length, flags);

		if (result != -ESTALE)
			return result;
	}
	if (!lower->f_op->splice_read)
		return -EINVAL;
	return lower->f_op->splice_read(lower, position, pipe, length, flags);
}

static int begin_write(struct file *file, loff_t offset, u64 length)
{
	struct qufs_editing *editing = qufs_file(file)->editing;
	const int error =
		editing ? capture(editing, offset, length, iocb_flags(file) & ~IOCB_APPEND) : 0;

	if (!error)
		qufs_seal_change_begin(qufs_file(file)->seal, offset, length);
	return error;
}

static void end_write(struct file *file)
{
	qufs_seal_change_end(qufs_file(file)->seal);
	qufs_write_end(qufs_file(file)->editing);
	follow_write(file);
}

static ssize_t splice_once(struct pipe_inode_info *pipe, struct file *file, loff_t *position,
			   size_t length, unsigned int flags)
{
	struct file *lower = qufs_lower_file_with_flags(file);
	struct qufs_editing *editing = qufs_file(file)->editing;
	ssize_t result = qufs_file_may_edit(file, QUFS_EDIT_WRITE, *position, length);

	if (result)
		return result;
	if (!lower->f_op->splice_write)
		return -EINVAL;
	/* Callers ask for far more than a pipe holds, and all that they ask for is saved. */
	if (editing || qufs_file(file)->seal)
		length = min_t(size_t, length, (size_t)READ_ONCE(pipe->max_usage) * PAGE_SIZE);
	result = begin_write(file, *position, length);
	if (result)
		return result;
	file_start_write(lower);
	result = lower->f_op->splice_write(pipe, lower, position, length, flags);
	file_end_write(lower);
	end_write(file);
	if (result > 0)
		fsnotify_modify(lower);
	return result;
}

ssize_t qufs_splice_write(struct pipe_inode_info *pipe, struct file *file, loff_t *position,
			  size_t length, unsigned int flags)
{
	return qufs_with_room(file_inode(file)->i_sb, 0,
			      splice_once(pipe, file, position, length, flags));
}

static u64 bytes_destroyed(int mode, loff_t length)
{
	if (mode & (FALLOC_FL_COLLAPSE_RANGE | FALLOC_FL_INSERT_RANGE))
		return U64_MAX;
	return mode & ~(FALLOC_FL_KEEP_SIZE | FALLOC_FL_UNSHARE_RANGE) ? length : 0;
}

static long allocate_once(struct file *file, int mode, loff_t offset, loff_t length)
{
	/* These move every byte that follows. */
	const loff_t shifted = mode & (FALLOC_FL_COLLAPSE_RANGE | FALLOC_FL_INSERT_RANGE) ?
				       i_size_read(file_inode(qufs_lower_file(file))) - offset :
				       0;
	const u64 extent = mode & FALLOC_FL_INSERT_RANGE ? (u64)length + max_t(loff_t, shifted, 0) :
							   max(length, shifted);
	long error = qufs_file_may_edit(file, QUFS_EDIT_ALLOCATE, offset, extent) ?:
			     begin_write(file, offset, bytes_destroyed(mode, length));

	if (error)
		return error;
	error = vfs_fallocate(qufs_lower_file_with_flags(file), mode, offset, length);
	end_write(file);
	return error;
}

long qufs_fallocate(struct file *file, int mode, loff_t offset, loff_t length)
{
	/* A shift that fails has moved some of the bytes, and must not be made twice. */
	if (mode & (FALLOC_FL_COLLAPSE_RANGE | FALLOC_FL_INSERT_RANGE))
		return allocate_once(file, mode, offset, length);
	return qufs_with_room(file_inode(file)->i_sb, length,
			      allocate_once(file, mode, offset, length));
}

/* The lower copies from its own cache, or shares the blocks unread. */
static int verify_source(struct file *in, loff_t offset, u64 length)
{
	const struct qufs_file *info = qufs_file(in);

	return info->verified ? qufs_seal_verify(info->seal, info->lower, offset, length) : 0;
}

static ssize_t copy_once(struct file *in, loff_t in_offset, struct file *out, loff_t out_offset,
			 size_t length, unsigned int flags)
{
	struct file *from = qufs_lower_file_with_flags(in), *to = qufs_lower_file_with_flags(out);
	ssize_t result = qufs_file_may_edit(out, QUFS_EDIT_WRITE, out_offset, length) ?:
				 verify_source(in, in_offset, length)		      ?:
				 begin_write(out, out_offset, length);

	if (result)
		return result;
	/* Generated content may be kept elsewhere, which is no concern of the caller's. */
	if ((qufs_inode(file_inode(in))->generated || qufs_inode(file_inode(out))->generated) &&
	    file_inode(from)->i_sb != file_inode(to)->i_sb)
		flags |= COPY_FILE_SPLICE;
	result = vfs_copy_file_range(from, in_offset, to, out_offset, length, flags);
	end_write(out);
	return result;
}

ssize_t qufs_copy_file_range(struct file *in, loff_t in_offset, struct file *out, loff_t out_offset,
			     size_t length, unsigned int flags)
{
	return qufs_with_room(file_inode(out)->i_sb, 0,
			      copy_once(in, in_offset, out, out_offset, length, flags));
}

static loff_t remap_once(struct file *in, loff_t in_offset, struct file *out, loff_t out_offset,
			 loff_t length, unsigned int flags)
{
	struct file *from = qufs_lower_file_with_flags(in), *to = qufs_lower_file_with_flags(out);
	const loff_t to_end = max_t(loff_t, i_size_read(file_inode(from)) - in_offset, 0);
	loff_t result = qufs_file_may_edit(out, QUFS_EDIT_WRITE, out_offset, length ?: to_end);

	if (result)
		return result;
	if (flags & REMAP_FILE_DEDUP)
		return vfs_dedupe_file_range_one(from, in_offset, to, out_offset, length,
						 flags & ~REMAP_FILE_DEDUP);
	/* A length of 0 is to the end of the source, wherever that is by then. */
	result = verify_source(in, in_offset, length ?: U64_MAX) ?:
			 begin_write(out, out_offset, length ?: U64_MAX);
	if (result)
		return result;
	result = vfs_clone_file_range(from, in_offset, to, out_offset, length, flags);
	end_write(out);
	return result;
}

loff_t qufs_remap_file_range(struct file *in, loff_t in_offset, struct file *out, loff_t out_offset,
			     loff_t length, unsigned int flags)
{
	return qufs_with_room(file_inode(out)->i_sb, 0,
			      remap_once(in, in_offset, out, out_offset, length, flags));
}

/* Runs under mmap_lock, so the daemon cannot be asked: what is not allowed is refused. */
static int admit_shared_mapping(struct file *file, struct vm_area_struct *vma)
{
	struct file *lower = qufs_lower_file(file);

	if (!(qufs_file(file)->edits.allowed & BIT(QUFS_EDIT_MAP))) {
		if (vma->vm_flags & VM_WRITE)
			return -EROFS;
		/* As for a read-only file; remap_file_pages() would map a shared one anew. */
		vm_flags_clear(vma, VM_MAYWRITE | VM_SHARED);
		return 0;
	}
	/* tmpfs may never note a write through a mapping, and generated files go by the time. */
	if (qufs_tag(file_dentry(file)) && file_inode(lower)->i_sb->s_magic == TMPFS_MAGIC)
		return file_update_time(lower);
	return 0;
}

int qufs_mmap(struct file *file, struct vm_area_struct *vma)
{
	/* A shared mapping has to show later writes, which a copy would not. */
	struct file *lower = vma->vm_flags & VM_MAYSHARE ? qufs_lower_file_with_flags(file) :
							   qufs_file_to_read(file);
	int error = lower->f_op->mmap ? 0 : -ENODEV;

	if (qufs_file(file)->verified) {
		file_accessed(lower);
		vma->vm_ops = &qufs_verified_mapping_operations;
		return 0;
	}
	if (!error && qufs_mapping_may_write(vma))
		error = admit_shared_mapping(file, vma);
	if (!error && qufs_mapping_may_write(vma))
		qufs_seal_lose_track(qufs_file(file)->seal);
	if (!error && qufs_mapping_may_write(vma) && qufs_file(file)->editing)
		error = qufs_mapping_prepare(file);
	if (error)
		return error;
	vma_set_file(vma, lower);
	return call_mmap(lower, vma);
}
