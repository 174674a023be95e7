/* SPDX-License-Identifier: GPL-2.0-only */
/* An open file or directory. The lower file does the I/O, and owns the page cache. */
#ifndef QUFS_FILE_H
#define QUFS_FILE_H

#include "resolve/edit.h"

struct qufs_file {
	struct file *lower;
	unsigned int flags; /* the upper file's, when the lower last followed them */
	/* What the opener may do. As with permissions, later changes leave an open file alone. */
	struct qufs_edits edits;
	struct qufs_editing *editing; /* if it is open for writing, and changes are captured */
	struct qufs_seal
		*seal; /* if it was sealed when opened to read, or may be when opened to write */
	struct file *verified; /* read in place of @lower, while @seal holds */
	bool denies_writes; /* to the lower, since it is being executed */
	struct file *copy; /* read in place of @lower, while that has @copy_stamp */
	u64 copy_stamp;
	struct qufs_draft *draft; /* if it is generated and writable; @lower has its bytes */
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

/* copy.c */

int qufs_copies_configure(struct qufs_mount *mount, int directory_fd);
/* For a stored file that has just been opened for reading. Having no copy is no error. */
void qufs_copy_attach(struct file *file);
bool qufs_copy_is_current(const struct file *file);
/* Before a change through the mount, which NFS may be slow to show in the change time. */
void qufs_copy_outdate(struct inode *inode);

/* Whoever takes a lock must see what other machines have written, which only NFS can tell. */
static inline void qufs_copy_stop_using(struct file *file)
{
	if (unlikely(qufs_file(file)->copy))
		qufs_copy_outdate(file_inode(file));
}

static inline struct file *qufs_file_to_read(struct file *file)
{
	if (unlikely(qufs_file(file)->copy) && qufs_copy_is_current(file))
		return qufs_file(file)->copy;
	return qufs_lower_file_with_flags(file);
}

int qufs_file_judge(struct file *file, enum qufs_edit_kind kind, u64 offset, u64 length);

static inline int qufs_file_may_edit(struct file *file, enum qufs_edit_kind kind, u64 offset,
				     u64 length)
{
	if (likely(qufs_file(file)->edits.allowed & BIT(kind)))
		return 0;
	return qufs_file_judge(file, kind, offset, length);
}

int qufs_file_attach(struct file *file, const struct path *lower, struct qufs_edits edits);
int qufs_file_release(struct inode *inode, struct file *file);
loff_t qufs_file_seek_lower(struct file *file, loff_t offset, int whence);
int qufs_file_sync(struct file *file, loff_t start, loff_t end, int data_only);
long qufs_file_ioctl(struct file *file, unsigned int command, unsigned long argument);

#endif
