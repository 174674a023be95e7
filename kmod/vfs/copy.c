// SPDX-License-Identifier: GPL-2.0-only
/*
 * Reading a file on NFS from the daemon's local copy. The file itself is opened
 * first, so the server has admitted the caller and said which state the file is
 * in. A copy is named after that state, and so is found without the daemon.
 */
#include "file.h"

#include <linux/namei.h>

#include "inode.h"
#include "scan.h"

int qufs_copies_configure(struct qufs_mount *mount, int directory_fd)
{
	struct path directory;
	int error;

	if (mount->copies.dentry)
		return 0;
	error = qufs_directory_of_fd(directory_fd, &directory);
	if (error)
		return error;
	mount->copies.mnt = directory.mnt;
	smp_store_release(&mount->copies.dentry, directory.dentry);
	return 0;
}

static u64 stamp_of(const struct inode *inode)
{
	return qufs_lower_stamp(qufs_lower_inode(inode)) +
	       READ_ONCE(qufs_inode(inode)->writers_seen);
}

void qufs_copy_outdate(struct inode *inode)
{
	WRITE_ONCE(qufs_inode(inode)->writers_seen, READ_ONCE(qufs_inode(inode)->writers_seen) + 1);
}

static bool may_read_copy(const struct file *file)
{
	return !(file->f_flags & O_DIRECT) &&
	       !inode_is_open_for_write(qufs_lower_inode(file_inode(file)));
}

bool qufs_copy_is_current(const struct file *file)
{
	return may_read_copy(file) && stamp_of(file_inode(file)) == qufs_file(file)->copy_stamp;
}

static struct dentry *look_up(struct qufs_mount *mount, const struct kstat *stat)
{
	const struct cred *caller = override_creds(mount->mounter);
	struct dentry *copy;
	char name[64];

	copy = lookup_positive_unlocked(name, mount->copies.dentry,
					scnprintf(name, sizeof(name), QUFS_COPY_NAME_FORMAT,
						  stat->ino, stat->size,
						  timespec64_to_ns(&stat->ctime)));
	revert_creds(caller);
	return copy;
}

void qufs_copy_attach(struct file *file)
{
	struct qufs_mount *mount = qufs_mount(file_inode(file)->i_sb);
	struct qufs_file *info = qufs_file(file);
	struct kstat stat;
	struct path path;
	struct file *copy;

	if (!smp_load_acquire(&mount->copies.dentry) || !may_read_copy(file))
		return;
	/* Before the attributes, so that a change in between leaves the copy unused. */
	info->copy_stamp = stamp_of(file_inode(file));
	if (vfs_getattr_nosec(&info->lower->f_path, &stat, STATX_INO | STATX_SIZE | STATX_CTIME,
			      AT_STATX_SYNC_AS_STAT))
		return;
	path = (struct path){ .mnt = mount->copies.mnt, .dentry = look_up(mount, &stat) };
	if (IS_ERR(path.dentry))
		return;
	if (d_is_reg(path.dentry) && i_size_read(d_inode(path.dentry)) == stat.size) {
		copy = qufs_mount_open(mount, &path, O_RDONLY | O_LARGEFILE | O_NOATIME, file);
		info->copy = IS_ERR(copy) ? NULL : copy;
	}
	dput(path.dentry);
}
