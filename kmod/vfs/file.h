/* SPDX-License-Identifier: GPL-2.0-only */
/* An open file or directory. The lower file does the I/O, and owns the only page cache. */
#ifndef QUFS_FILE_H
#define QUFS_FILE_H

#include "resolve/edit.h"

struct qufs_file {
	struct file *lower;
	unsigned int flags; /* the upper file's, when the lower last followed them */
	/* What the opener may do. As with permissions, later changes leave an open file alone. */
	struct qufs_edits edits;
	struct qufs_editing *editing; /* if it is open for writing, and changes are captured */
	bool started; /* directories: whether @listing has been decided on */
	struct qufs_listing *listing; /* directories with names that the lower does not have */
};

static inline struct qufs_file *qufs_file(const struct file *file)
{
	return file->private_data;
}

static inline struct file *qufs_lower_file(const struct file *file)
{
	return qufs_file(file)->lower;
}

void qufs_file_follow_flags(struct file *file);

/* The lower file, with whatever F_SETFL has changed. */
static inline struct file *qufs_lower_file_with_flags(struct file *file)
{
	if (unlikely(file->f_flags != qufs_file(file)->flags))
		qufs_file_follow_flags(file);
	return qufs_lower_file(file);
}

static inline int qufs_file_may_edit(struct file *file, enum qufs_edit_kind kind, u64 offset,
				     u64 length)
{
	const struct qufs_edits edits = qufs_file(file)->edits;

	if (likely(edits.allowed & BIT(kind)))
		return 0;
	return qufs_edit_judge(file_dentry(file), edits, kind, offset, length);
}

int qufs_file_attach(struct file *file, const struct path *lower, struct qufs_edits edits);
int qufs_file_release(struct inode *inode, struct file *file);
loff_t qufs_file_seek_lower(struct file *file, loff_t offset, int whence);
int qufs_file_sync(struct file *file, loff_t start, loff_t end, int data_only);
long qufs_file_ioctl(struct file *file, unsigned int command, unsigned long argument);

#endif
