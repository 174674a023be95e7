// SPDX-License-Identifier: GPL-2.0-only
#include "draft.h"

#include <linux/slab.h>
#include <linux/uio.h>

#include "inode.h"
#include "overwrite.h"
#include "resolve/merge.h"
#include "resolve/tag.h"

struct qufs_draft {
	struct mutex merge_lock;
	struct qufs_edits edits;
	/* Its bytes may have moved, so a range means nothing, and only the whole is judged. */
	bool changed;
	atomic_t writes;
	int merged_writes;
};

/* The inode's size is to be the draft's, so the file must have it to itself. */
static bool take_inode(struct file *file)
{
	const struct inode *inode = file_inode(file);

	WRITE_ONCE(qufs_tag(file_dentry(file))->once, true);
	qufs_dentry_use_once(file_dentry(file));
	smp_mb();
	return !atomic_read(&inode->i_readcount) && atomic_read(&inode->i_writecount) == 1;
}

int qufs_draft_open(struct file *file, struct qufs_edits edits)
{
	const struct qufs_edits never = { .refused = edits.refused };
	const struct qufs_tag *tag = qufs_tag(file_dentry(file));
	struct qufs_draft *draft;
	struct file *bytes;
	int error;

	if (!qufs_inode(file_inode(file))->merges)
		return -EROFS;
	if (i_size_read(d_inode(tag->data.dentry)) > QUFS_DRAFT_MAX)
		return -EFBIG;
	/* Which writes are accepted tells what the bytes are. */
	error = inode_permission(&nop_mnt_idmap, qufs_lower_inode(file_inode(file)), MAY_READ);
	if (error)
		return error;
	if (!take_inode(file))
		return -ESTALE;
	bytes = qufs_copy_to_memory(qufs_mount(file_inode(file)->i_sb), &tag->data);
	if (IS_ERR(bytes))
		return PTR_ERR(bytes);
	draft = kzalloc(sizeof(*draft), GFP_KERNEL_ACCOUNT);
	error = draft ? qufs_file_attach(file, &bytes->f_path, never) : -ENOMEM;
	fput(bytes);
	if (error) {
		kfree(draft);
		return error;
	}
	mutex_init(&draft->merge_lock);
	draft->edits = edits;
	qufs_file(file)->draft = draft;
	return 0;
}

static void take_size(struct inode *inode, const struct inode *from)
{
	spin_lock(&inode->i_lock);
	i_size_write(inode, i_size_read(from));
	spin_unlock(&inode->i_lock);
}

void qufs_draft_close(struct file *file)
{
	take_size(file_inode(file), d_inode(qufs_tag(file_dentry(file))->data.dentry));
	kfree(qufs_file(file)->draft);
}

int qufs_draft_judge(struct file *file, enum qufs_edit_kind kind, u64 offset, u64 length)
{
	struct qufs_draft *draft = qufs_file(file)->draft;
	int error = 0;

	if (draft->edits.refused & BIT(kind))
		return -EROFS;
	/* A copy may ask for any length, so the merge has the last word on the size. */
	if (offset > QUFS_DRAFT_MAX)
		return -EFBIG;
	if (!READ_ONCE(draft->changed))
		error = qufs_edit_judge(file_dentry(file), draft->edits, kind, offset, length);
	if (!error)
		WRITE_ONCE(draft->changed, true);
	return error;
}

ssize_t qufs_draft_skip_same(struct file *file, loff_t offset, struct iov_iter *from)
{
	const size_t count = iov_iter_count(from);
	struct file *reader =
		qufs_mount_open(qufs_mount(file_inode(file)->i_sb), &qufs_lower_file(file)->f_path,
				O_RDONLY | O_LARGEFILE, NULL);
	u8 *buffer;
	int error;

	if (IS_ERR(reader))
		return PTR_ERR(reader);
	buffer = kmalloc(2 * PAGE_SIZE, GFP_KERNEL);
	error = buffer ? 0 : -ENOMEM;
	while (!error && iov_iter_count(from)) {
		const size_t length = min_t(size_t, iov_iter_count(from), PAGE_SIZE);

		if (copy_from_iter(buffer, length, from) != length)
			error = -EFAULT;
		else if (kernel_read(reader, buffer + PAGE_SIZE, length, &offset) != length ||
			 memcmp(buffer, buffer + PAGE_SIZE, length))
			error = -EROFS;
		cond_resched();
	}
	if (error)
		iov_iter_revert(from, count - iov_iter_count(from));
	kfree(buffer);
	fput(reader);
	return error ?: (ssize_t)count;
}

void qufs_draft_follow_write(struct file *file)
{
	take_size(file_inode(file), file_inode(qufs_lower_file(file)));
	atomic_inc(&qufs_file(file)->draft->writes);
}

int qufs_draft_truncate(struct file *file, loff_t size)
{
	const int error =
		qufs_draft_judge(file, QUFS_EDIT_TRUNCATE, size, abs(i_size_read(file_inode(qufs_lower_file(file))) - size)) ?:
			vfs_truncate(&qufs_lower_file(file)->f_path, size);

	if (!error)
		qufs_draft_follow_write(file);
	return error;
}

int qufs_draft_merge(struct file *file)
{
	struct qufs_draft *draft = qufs_file(file)->draft;
	int error = 0, writes;

	if (mutex_lock_killable(&draft->merge_lock))
		return -EINTR;
	writes = atomic_read(&draft->writes);
	if (writes != draft->merged_writes && READ_ONCE(draft->changed)) {
		const struct cred *closer = override_creds(file->f_cred);

		error = qufs_merge_draft(file_dentry(file), &qufs_lower_file(file)->f_path);
		revert_creds(closer);
	}
	if (!error)
		draft->merged_writes = writes;
	mutex_unlock(&draft->merge_lock);
	return error;
}
