// SPDX-License-Identifier: GPL-2.0-only
#include "stray.h"

#include <linux/uaccess.h>

#include "entry.h"
#include "files.h"

/* @lower is the kept link itself, or else the name that the record is to have. */
static int drop(struct qufs_spool *spool, const struct qufs_stray *stray, struct dentry *lower,
		u64 *position)
{
	struct qufs_entry *entry = qufs_entry_describe(spool->mount, QUFS_RECORD_ATTRIBUTES, lower,
						       NULL, stray->name_fd != -1);
	LIST_HEAD(entries);
	int error;

	if (IS_ERR(entry))
		return PTR_ERR(entry);
	error = qufs_kept_remove(spool, stray->kept);
	if (error) {
		kvfree(entry);
		return error;
	}
	le32_add_cpu(&entry->record.file.links, -1);
	if (stray->ctime_ns)
		entry->record.file.ctime = qufs_encode_time(ns_to_timespec64(stray->ctime_ns));
	qufs_entry_close(entry, &entries);
	*position = qufs_spool_queue(spool, &entries);
	return 0;
}

int qufs_stray_drop(struct qufs_mount *mount, const struct qufs_stray __user *argument)
{
	struct qufs_spool *spool = qufs_spool(mount);
	struct qufs_stray stray;
	struct path name = {};
	struct dentry *kept;
	u64 position = 0;
	int error;

	if (!spool)
		return -ENODATA;
	if (copy_from_user(&stray, argument, sizeof(stray)))
		return -EFAULT;
	if (stray.reserved)
		return -EINVAL;
	kept = qufs_kept_find(spool, stray.kept);
	if (IS_ERR(kept))
		return PTR_ERR(kept);
	error = stray.name_fd == -1 ? 0 : qufs_path_of_fd(stray.name_fd, &name);
	if (error)
		goto out;

	qufs_spool_lock_paths(spool, true);
	if (!d_is_reg(kept) || d_inode(kept)->i_nlink < 2 ||
	    (name.dentry && (name.dentry == kept || d_inode(name.dentry) != d_inode(kept))))
		error = -EINVAL;
	else
		error = drop(spool, &stray, name.dentry ?: kept, &position);
	qufs_spool_unlock_paths(spool, true);
	path_put(&name);
out:
	dput(kept);
	return error ?: qufs_spool_wait(spool, position, true);
}
