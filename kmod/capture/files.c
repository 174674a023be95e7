// SPDX-License-Identifier: GPL-2.0-only
#include "files.h"

#include <linux/magic.h>
#include <linux/namei.h>
#include <linux/slab.h>

#include "vfs/dentry.h"

#define LABEL_HEAD_BYTES 32 /* before the path */

enum action {
	FIND,
	CREATE,
	LINK,
	SYMLINK,
	REMOVE
};

union source {
	struct dentry *existing; /* of a LINK */
	const char *target; /* of a SYMLINK */
};

#define NO_SOURCE ((union source){})

static int act(struct inode *directory, struct dentry *entry, enum action action,
	       union source source)
{
	switch (action) {
	case FIND:
		return d_is_positive(entry) ? 0 : -ENOENT;
	case CREATE:
		return vfs_create(&nop_mnt_idmap, directory, entry, S_IFREG | 0600, true);
	case LINK:
		return vfs_link(source.existing, &nop_mnt_idmap, directory, entry, NULL);
	case SYMLINK:
		return vfs_symlink(&nop_mnt_idmap, directory, entry, source.target);
	case REMOVE:
		return vfs_unlink(&nop_mnt_idmap, directory, entry, NULL);
	}
	return -EINVAL;
}

/* Returns the entry, counted. */
static struct dentry *change(struct qufs_spool *spool, const char *prefix, u64 number,
			     enum action action, union source source)
{
	struct dentry *directory = spool->directory.dentry, *entry;
	const struct cred *caller;
	char name[32];
	int error;

	if (__mnt_is_readonly(spool->directory.mnt))
		return ERR_PTR(-EROFS);
	caller = override_creds(spool->mount->mounter);
	inode_lock_nested(d_inode(directory), I_MUTEX_PARENT);
	entry = lookup_one_len(name, directory,
			       scnprintf(name, sizeof(name), "%s%016llx", prefix, number));
	error = IS_ERR(entry) ? 0 : act(d_inode(directory), entry, action, source);
	inode_unlock(d_inode(directory));
	revert_creds(caller);
	if (!error)
		return entry;
	dput(entry);
	return ERR_PTR(error);
}

struct file *qufs_spool_create(struct qufs_spool *spool, const char *prefix, u64 number)
{
	const struct path path = { .mnt = spool->directory.mnt,
				   .dentry = change(spool, prefix, number, CREATE, NO_SOURCE) };
	struct file *file;

	if (IS_ERR(path.dentry))
		return ERR_CAST(path.dentry);
	file = qufs_mount_open(spool->mount, &path, O_WRONLY | O_LARGEFILE, NULL);
	dput(path.dentry);
	return file;
}

static int try_change(struct qufs_spool *spool, const char *prefix, u64 id, enum action action,
		      union source source)
{
	struct dentry *entry;

	sb_start_write(spool->directory.dentry->d_sb);
	entry = change(spool, prefix, id, action, source);
	sb_end_write(spool->directory.dentry->d_sb);
	if (IS_ERR(entry))
		return PTR_ERR(entry);
	dput(entry);
	return 0;
}

struct dentry *qufs_kept_find(struct qufs_spool *spool, u64 id)
{
	return change(spool, QUFS_SPOOL_KEPT_PREFIX, id, FIND, NO_SOURCE);
}

static int add_label(struct qufs_spool *spool, u64 id, const char *label)
{
	return try_change(spool, QUFS_SPOOL_LABEL_PREFIX, id, SYMLINK,
			  (union source){ .target = label });
}

static void remove_label(struct qufs_spool *spool, u64 id)
{
	try_change(spool, QUFS_SPOOL_LABEL_PREFIX, id, REMOVE, NO_SOURCE);
}

int qufs_kept_remove(struct qufs_spool *spool, u64 id)
{
	const int error = try_change(spool, QUFS_SPOOL_KEPT_PREFIX, id, REMOVE, NO_SOURCE);

	if (!error)
		remove_label(spool, id);
	return error;
}

u64 qufs_kept_link(struct qufs_spool *spool, struct dentry *lower, const char *label)
{
	const u64 id = atomic64_inc_return(&spool->last_kept);
	const union source source = { .existing = lower };

	if (label && !add_label(spool, id, label)) {
		if (!try_change(spool, QUFS_SPOOL_KEPT_PREFIX, id, LINK, source))
			return id;
		remove_label(spool, id); /* it may have taken the directory's last room */
	}
	return try_change(spool, QUFS_SPOOL_KEPT_PREFIX, id, LINK, source) ? 0 : id;
}

char *qufs_kept_make_label(const struct qufs_mount *mount, struct dentry *lower,
			   struct timespec64 ctime)
{
	char *buffer = __getname(), *path, *label = NULL;

	if (!buffer)
		return ERR_PTR(-ENOMEM);
	path = qufs_lower_spell(mount, lower, buffer, PATH_MAX - LABEL_HEAD_BYTES);
	if (!IS_ERR(path))
		label = kasprintf(GFP_KERNEL, "%016llx%016llx%s", timespec64_to_ns(&ctime),
				  i_size_read(d_inode(lower)), path);
	__putname(buffer);
	return label || IS_ERR(path) ? label : ERR_PTR(-ENOMEM);
}

bool qufs_kept_label_says(const char *label, const char *path, size_t length)
{
	return strlen(label) == LABEL_HEAD_BYTES + length &&
	       !memcmp(label + LABEL_HEAD_BYTES, path, length);
}

void qufs_kept_relabel(struct qufs_spool *spool, u64 id, const char *label)
{
	remove_label(spool, id);
	if (label)
		add_label(spool, id, label);
}

bool qufs_kept_is_ordered(const struct qufs_spool *spool)
{
	const unsigned long type = spool->directory.dentry->d_sb->s_magic;

	return type == EXT4_SUPER_MAGIC || type == XFS_SUPER_MAGIC || type == TMPFS_MAGIC;
}

int qufs_kept_order(struct qufs_spool *spool)
{
	struct file *directory;
	int error;

	if (qufs_kept_is_ordered(spool))
		return 0;
	directory = qufs_mount_open(spool->mount, &spool->directory, O_RDONLY | O_DIRECTORY, NULL);
	if (IS_ERR(directory))
		return PTR_ERR(directory);
	error = vfs_fsync(directory, false);
	fput(directory);
	return error;
}

u64 qufs_kept_clone(struct qufs_spool *spool, struct file *lower, loff_t start, loff_t end)
{
	struct super_block *sb = spool->directory.dentry->d_sb;
	const struct cred *caller;
	struct file *copy;
	bool whole;
	u64 id;

	/* The lower would hold the caller's limit against the copy, and send SIGXFSZ. */
	if (file_inode(lower)->i_sb != sb || !lower->f_op->remap_file_range ||
	    end > rlimit(RLIMIT_FSIZE))
		return 0;
	id = atomic64_inc_return(&spool->last_kept);
	sb_start_write(sb);
	copy = qufs_spool_create(spool, QUFS_SPOOL_KEPT_PREFIX, id);
	sb_end_write(sb);
	if (IS_ERR(copy))
		return 0;
	caller = override_creds(spool->mount->mounter);
	/* The record has a checksum and this file has none, so it has to be durable first. */
	whole = vfs_clone_file_range(lower, start, copy, start, end - start, 0) == end - start &&
		!vfs_fsync(copy, true);
	revert_creds(caller);
	fput(copy);
	if (whole)
		return id;
	qufs_kept_remove(spool, id);
	return 0;
}
