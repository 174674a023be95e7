// SPDX-License-Identifier: GPL-2.0-only
#include "notice.h"

#include <linux/slab.h>
#include <linux/uaccess.h>

#include "resolve/tag.h"
#include "vfs/file.h"
#include "vfs/inode.h"

#define OPENING_INTERVAL_MS 30000

int qufs_notices_configure(struct qufs_notices *notices, bool wanted)
{
	int error = 0;

	mutex_lock(&notices->lock);
	if (wanted && !notices->bytes)
		notices->bytes = kvmalloc(QUFS_NOTICES_MAX, GFP_KERNEL);
	if (wanted && !notices->bytes)
		error = -ENOMEM;
	else
		WRITE_ONCE(notices->wanted, wanted);
	mutex_unlock(&notices->lock);
	return error;
}

int qufs_notices_take(struct qufs_notices *notices, void __user *buffer)
{
	int result;

	mutex_lock(&notices->lock);
	result = notices->used;
	if (result && copy_to_user(buffer, notices->bytes, result))
		result = -EFAULT;
	notices->used = 0;
	mutex_unlock(&notices->lock);
	return result;
}

bool qufs_notices_take_losses(struct qufs_notices *notices)
{
	bool lost;

	mutex_lock(&notices->lock);
	lost = notices->lost;
	notices->lost = false;
	mutex_unlock(&notices->lock);
	return lost;
}

void qufs_notice_text(struct qufs_notices *notices, char kind, const char *text)
{
	const size_t size = strlen(text) + 1;

	mutex_lock(&notices->lock);
	if (QUFS_NOTICES_MAX - notices->used > size) {
		notices->bytes[notices->used] = kind;
		memcpy(notices->bytes + notices->used + 1, text, size);
		notices->used += 1 + size;
	} else {
		notices->lost = true;
	}
	mutex_unlock(&notices->lock);
}

void qufs_notice_in(struct qufs_notices *notices, const struct qufs_mount *mount, char kind,
		    struct dentry *lower)
{
	const char *path = ERR_PTR(-ENOSPC);
	size_t room;
	char *end;

	if (qufs_lower_is_gone(lower))
		return;
	mutex_lock(&notices->lock);
	end = notices->bytes + notices->used;
	room = min_t(size_t, QUFS_NOTICES_MAX - notices->used, QUFS_PATH_MAX);
	if (room > sizeof("c/"))
		path = qufs_lower_spell(mount, lower, end + 1, room - 1);
	if (!IS_ERR(path)) {
		const size_t size = end + room - path;

		*end = kind;
		memmove(end + 1, path, size);
		notices->used += 1 + size;
	} else if (room < QUFS_PATH_MAX) {
		notices->lost = true;
	}
	mutex_unlock(&notices->lock);
}

void qufs_notice(struct qufs_mount *mount, char kind, struct dentry *lower)
{
	qufs_notice_in(&mount->notices, mount, kind, lower);
}

void qufs_notice_opening(struct file *file)
{
	const struct qufs_tag *tag = qufs_tag(file_dentry(file));
	struct qufs_inode *info = qufs_inode(file_inode(file));
	const unsigned long last = READ_ONCE(info->noticed_jiffies);

	if ((!tag && !qufs_file(file)->copy) ||
	    (last && time_before(jiffies, last + msecs_to_jiffies(OPENING_INTERVAL_MS))))
		return;
	WRITE_ONCE(info->noticed_jiffies, jiffies | 1);
	qufs_notice(qufs_mount(file_inode(file)->i_sb), QUFS_NOTICE_OPENED,
		    tag ? tag->source.dentry : qufs_lower(file_dentry(file)));
}
