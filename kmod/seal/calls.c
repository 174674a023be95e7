// SPDX-License-Identifier: GPL-2.0-only
/* The daemon's calls on seals. uapi/qufs/seal.h specifies each. */
#include "seal.h"

#include <linux/pagemap.h>
#include <linux/slab.h>
#include <linux/uaccess.h>

#include "channel/upcall.h"

static int start(struct qufs_mount *mount, int directory_fd)
{
	struct path directory;
	int error;

	if (mount->seals.dentry)
		return 0;
	error = qufs_directory_of_fd(directory_fd, &directory);
	if (error)
		return error;
	error = directory.dentry->d_sb != qufs_mount_lower_sb(mount) ||
				!d_inode(directory.dentry)->i_sb->s_bdev ?
			-EXDEV :
			qufs_notices_configure(&mount->seal_notices, true);
	if (error) {
		path_put(&directory);
		return error;
	}
	mount->seals.mnt = directory.mnt;
	smp_store_release(&mount->seals.dentry, directory.dentry);
	return 0;
}

static bool has_writer(const struct qufs_seal *seal)
{
	return inode_is_open_for_write(seal->inode) ||
	       inode_is_open_for_write(qufs_lower_inode(seal->inode));
}

static int open_seal(struct qufs_seal *seal, struct qufs_seal_call *call)
{
	const int error = has_writer(seal) ? -EBUSY : qufs_seal_open(seal);

	if (error)
		return error;
	seal->exists = true;
	/* An empty change, which notices one that was made in the lower. */
	qufs_seal_change_begin(seal, 0, 0);
	spin_lock(&seal->state_lock);
	call->count = seal->range_count;
	memcpy(call->ranges, seal->ranges, sizeof(call->ranges));
	seal->changes--;
	spin_unlock(&seal->state_lock);
	return 0;
}

/* A write of less than a page would have the lower read the rest, from the bad sector. */
static void prime_last_page(struct address_space *mapping, const void *block, loff_t offset,
			    size_t length)
{
	struct page *page;

	if (length == PAGE_SIZE || offset_in_page(offset) ||
	    offset + length < i_size_read(mapping->host))
		return;
	page = grab_cache_page(mapping, offset >> PAGE_SHIFT);
	if (!page)
		return;
	if (!PageCompound(page) && !PageUptodate(page)) {
		memcpy_to_page(page, 0, block, length);
		zero_user_segment(page, length, PAGE_SIZE);
		SetPageUptodate(page);
	}
	unlock_page(page);
	put_page(page);
}

/* S_NOSEC keeps the lower from taking the file's capabilities, as it does at any other write. */
static int write_block(struct qufs_mount *mount, const struct path *path, const void *block,
		       loff_t offset, size_t length)
{
	struct file *file = qufs_mount_open(mount, path, O_WRONLY | O_LARGEFILE, NULL);
	struct inode *lower = d_inode(path->dentry);
	const bool had_privileges = !IS_NOSEC(lower);
	loff_t position = offset;
	ssize_t result;

	if (IS_ERR(file))
		return PTR_ERR(file);
	file->f_mode |= FMODE_NOCMTIME | FMODE_NONOTIFY;
	invalidate_inode_pages2_range(file->f_mapping, offset >> PAGE_SHIFT, offset >> PAGE_SHIFT);
	prime_last_page(file->f_mapping, block, offset, length);
	inode_set_flags(lower, S_NOSEC, S_NOSEC);
	result = kernel_write(file, block, length, &position);
	if (had_privileges)
		inode_set_flags(lower, 0, S_NOSEC);
	if (result == length)
		result = vfs_fsync_range(file, offset, offset + length - 1, true);
	fput(file);
	return result > 0 ? -EIO : result;
}

static int mend(struct qufs_seal *seal, const struct path *path, const struct qufs_seal_call *call)
{
	struct qufs_sums sums;
	size_t length;
	void *block;
	int error = qufs_seal_get_sums(seal, &sums);

	if (error)
		return error;
	if (call->offset >= sums.size || !IS_ALIGNED(call->offset, QUFS_SEAL_BLOCK_BYTES)) {
		dput(sums.file);
		return -EINVAL;
	}
	length = min_t(u64, sums.size - call->offset, QUFS_SEAL_BLOCK_BYTES);
	block = memdup_user(u64_to_user_ptr(call->data), length);
	error = PTR_ERR_OR_ZERO(block);
	if (!error) {
		error = qufs_sums_match_block(&sums, block, call->offset) ?
				write_block(qufs_mount(seal->inode->i_sb), path, block,
					    call->offset, length) :
				-EBADMSG;
		kfree(block);
	}
	dput(sums.file);
	return error;
}

static int act(struct qufs_seal *seal, const struct path *path, struct qufs_seal_call *call)
{
	struct address_space *cache = seal->inode->i_mapping;
	int error = -EINVAL;

	if (call->action == QUFS_SEAL_TEST)
		return qufs_seal_holds(seal) ? 0 : -ESTALE;
	/* Waiting here for a thaw would make an unmount wait too. */
	if (READ_ONCE(path->dentry->d_sb->s_writers.frozen) != SB_UNFROZEN)
		return -EBUSY;
	mutex_lock(&seal->lock);
	if (call->action == QUFS_SEAL_OPEN)
		error = open_seal(seal, call);
	else if (call->action == QUFS_SEAL_CLOSE)
		error = has_writer(seal) ? -EBUSY : qufs_seal_close(seal);
	else if (call->action == QUFS_SEAL_MEND)
		error = mend(seal, path, call);
	mutex_unlock(&seal->lock);
	/* Not under the lock, since a reader with a locked page may be waiting for a mend. */
	if (call->action == QUFS_SEAL_OPEN && !error) {
		filemap_invalidate_lock(cache);
		truncate_inode_pages(cache, 0);
		filemap_invalidate_unlock(cache);
	}
	return error;
}

static int act_on_file(struct qufs_mount *mount, struct qufs_seal_call *call)
{
	struct qufs_seal *seal;
	struct inode *inode;
	struct path path;
	int error = qufs_mount_has_seals(mount) ? qufs_path_of_fd(call->fd, &path) : -ENODATA;

	if (error)
		return error;
	if (d_is_reg(path.dentry) && path.dentry->d_sb == qufs_mount_lower_sb(mount))
		inode = qufs_inode_get(mount->sb, d_inode(path.dentry), 0);
	else
		inode = ERR_PTR(-EINVAL);
	error = PTR_ERR_OR_ZERO(inode);
	if (!error) {
		seal = qufs_seal_load(inode);
		error = PTR_ERR_OR_ZERO(seal) ?: act(seal, &path, call);
		iput(inode);
	}
	path_put(&path);
	return error;
}

static int take_notices(struct qufs_notices *notices, struct qufs_seal_call *call)
{
	const int length = qufs_notices_take_losses(notices) ?
				   -EOVERFLOW :
				   qufs_notices_take(notices, u64_to_user_ptr(call->data));

	call->count = max(length, 0);
	return min(length, 0);
}

int qufs_seal_call(struct qufs_mount *mount, struct qufs_seal_call __user *argument)
{
	struct qufs_seal_call call;
	int error;

	if (copy_from_user(&call, argument, sizeof(call)))
		return -EFAULT;
	if (call.action == QUFS_SEAL_START) {
		mutex_lock(&mount->channel->setup_lock);
		error = start(mount, call.fd);
		mutex_unlock(&mount->channel->setup_lock);
	} else if (call.action == QUFS_SEAL_NOTICES) {
		error = take_notices(&mount->seal_notices, &call);
	} else {
		error = act_on_file(mount, &call);
	}
	return error ?: copy_to_user(argument, &call, sizeof(call)) ? -EFAULT : 0;
}
