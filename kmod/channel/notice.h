/* SPDX-License-Identifier: GPL-2.0-only */
/* Hints for the daemon's cache and seals. Nobody waits for them, and losing one loses only time. */
#ifndef QUFS_NOTICE_H
#define QUFS_NOTICE_H

#include <linux/fs.h>
#include <linux/mutex.h>

struct qufs_notices {
	struct mutex lock;
	bool wanted;
	bool lost; /* one found no room */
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
/* Whether any has been dropped since the last call. */
bool qufs_notices_take_losses(struct qufs_notices *notices);

void qufs_notice_in(struct qufs_notices *notices, const struct qufs_mount *mount, char kind,
		    struct dentry *lower);
void qufs_notice_text(struct qufs_notices *notices, char kind, const char *text);

/* These are for the cache. */
void qufs_notice(struct qufs_mount *mount, char kind, struct dentry *lower);
void qufs_notice_opening(struct file *file);

#endif
