/* SPDX-License-Identifier: GPL-2.0-only */
/* Hints for the daemon's cache. Nobody waits for them, and losing one loses only time. */
#ifndef QUFS_NOTICE_H
#define QUFS_NOTICE_H

#include <linux/fs.h>
#include <linux/mutex.h>

struct qufs_notices {
	struct mutex lock;
	bool wanted;
	char *bytes; /* QUFS_NOTICES_MAX of them, once they have been wanted */
	size_t used;
};

struct qufs_mount;

static inline bool qufs_notices_wanted(const struct qufs_notices *notices)
{
	return unlikely(READ_ONCE(notices->wanted));
}

int qufs_notices_configure(struct qufs_notices *notices, bool wanted);
int qufs_notices_take(struct qufs_notices *notices, void __user *buffer);

void qufs_notice(struct qufs_mount *mount, char kind, struct dentry *lower);
void qufs_notice_opening(struct file *file);

#endif
