// SPDX-License-Identifier: GPL-2.0-only
#include "scan.h"

#include <linux/hash.h>
#include <linux/iversion.h>
#include <linux/sched/signal.h>

struct scan {
	struct dir_context context;
	qufs_visitor *visit;
	void *state;
	int error;
	bool advanced;
};

static bool take_entry(struct dir_context *context, const char *text, int length, loff_t position,
		       u64 inode, unsigned int type)
{
	struct scan *scan = container_of(context, struct scan, context);
	const struct qstr name = QSTR_INIT(text, length);

	scan->advanced = true;
	scan->error = fatal_signal_pending(current) ? -EINTR :
						      scan->visit(scan->state, &name, inode, type);
	return !scan->error;
}

int qufs_scan(struct qufs_mount *mount, struct dentry *lower, qufs_visitor *visit, void *state)
{
	const struct path path = { .mnt = mount->lower.mnt, .dentry = lower };
	struct scan scan = { .context.actor = take_entry, .visit = visit, .state = state };
	struct file *file = qufs_mount_open(
		mount, &path, O_RDONLY | O_DIRECTORY | O_LARGEFILE | O_NOATIME | __FMODE_NONOTIFY,
		NULL);
	int error;

	if (IS_ERR(file))
		return PTR_ERR(file);
	do {
		scan.advanced = false;
		error = iterate_dir(file, &scan.context) ?: scan.error;
	} while (!error && scan.advanced);
	fput(file);
	return error;
}

/* Change times are coarse, so the stamp takes in all else that a change of entries can move. */
u64 qufs_lower_stamp(const struct inode *lower)
{
	const struct timespec64 ctime = inode_get_ctime(lower);
	u64 stamp = timespec64_to_ns(&ctime);

	stamp = stamp * GOLDEN_RATIO_64 + inode_peek_iversion(lower);
	stamp = stamp * GOLDEN_RATIO_64 + i_size_read(lower);
	stamp = stamp * GOLDEN_RATIO_64 + lower->i_nlink;
	return stamp << 1 | 1;
}
