// SPDX-License-Identifier: GPL-2.0-only
/* Served dentries. Absent names are not cached, since who is told of them is the daemon's call. */
#include "node.h"

#include <linux/namei.h>

#include <qufs/names.h>

#include "resolve/name.h"
#include "vfs/dentry.h"

#define MARK QUFS_SUFFIX "."

static bool is_served_word(const char *word)
{
	return !strcmp(word, "versions") || !strcmp(word, "yesterday") ||
	       str_has_prefix(word, "at-") || str_has_prefix(word, "snap-");
}

bool qufs_served_parse(const struct qstr *name, struct qstr *subject, struct qstr *word)
{
	const char *text = name->name, *last = NULL;

	/* A time may have dots in it, so the word is whatever follows the last mark. */
	for (const char *mark = strstr(text, MARK); mark; mark = strstr(mark + 1, MARK))
		last = mark;
	if (!last || name->len > QUFS_NAME_MAX || !is_served_word(last + strlen(MARK)))
		return false;
	*subject = (struct qstr)QSTR_INIT(text, last - text);
	*word = (struct qstr)QSTR_INIT(last + strlen(MARK), strlen(last + strlen(MARK)));
	return !subject->len || !qufs_name_is_dots(subject);
}

/* The cached dentry at the same path in the default view, if it can have a mount at or below it. */
static struct dentry *find_twin(struct dentry *dentry)
{
	struct qstr name = dentry->d_name, word;
	struct dentry *parent = dentry->d_parent, *directory, *twin;

	if (qufs_dentry(dentry)->names_view) {
		if (!qufs_served_parse(&dentry->d_name, &name, &word) || !name.len)
			return dget(parent);
		directory = dget(parent);
	} else {
		rcu_read_lock();
		directory = READ_ONCE(qufs_dentry(parent)->twin);
		if (directory && !lockref_get_not_dead(&directory->d_lockref))
			directory = NULL;
		rcu_read_unlock();
	}
	twin = directory ? d_hash_and_lookup(directory, &name) : NULL;
	dput(directory);
	if (IS_ERR_OR_NULL(twin))
		return NULL;
	if (!qufs_dentry_is_served(twin) && (d_is_dir(twin) || d_mountpoint(twin)))
		return twin;
	dput(twin);
	return NULL;
}

/* Only names that need it are managed, and no shared one, since overlayfs refuses those. */
static void follow_twin(struct dentry *dentry)
{
	struct dentry *twin = find_twin(dentry);

	if (twin && twin != dentry->d_parent && d_mountpoint(twin)) {
		spin_lock(&dentry->d_lock);
		dentry->d_flags |= DCACHE_MANAGE_TRANSIT;
		spin_unlock(&dentry->d_lock);
	}
	dput(xchg(&qufs_dentry(dentry)->twin, twin));
}

bool qufs_served_is_covered(const struct path *path)
{
	struct path twin = { .mnt = path->mnt };
	bool covered;

	rcu_read_lock();
	twin.dentry = READ_ONCE(qufs_dentry(path->dentry)->twin);
	covered = twin.dentry && path_is_mountpoint(&twin);
	rcu_read_unlock();
	return covered;
}

static int instantiate(struct dentry *dentry)
{
	struct qufs_dentry *info = qufs_dentry(dentry);
	struct inode *inode;

	info->view = QUFS_SERVED_VIEW;
	info->lower = dget(qufs_lower(dentry->d_parent));
	inode = qufs_served_get_inode(dentry);
	if (IS_ERR(inode))
		return PTR_ERR(inode);
	if (!qufs_served_is_shared(inode))
		follow_twin(dentry);
	d_add(dentry, inode);
	return 0;
}

int qufs_served_look_up_root(struct dentry *dentry, struct dentry *entry, u32 entry_sequence)
{
	struct qufs_dentry *info = qufs_dentry(dentry);
	int error;

	info->names_view = true;
	info->shadow = dget(entry);
	info->shadow_sequence = entry_sequence;
	error = instantiate(dentry);
	if (error) {
		info->names_view = false;
		info->view = QUFS_DEFAULT_VIEW;
		dput(xchg(&info->shadow, NULL));
		dput(xchg(&info->lower, NULL));
	}
	return error;
}

struct dentry *qufs_served_lookup(struct inode *directory, struct dentry *dentry,
				  unsigned int flags)
{
	const int error = dentry->d_name.len > QUFS_NAME_MAX ? -ENAMETOOLONG : instantiate(dentry);

	return error == -ENOENT ? NULL : ERR_PTR(error);
}

int qufs_served_revalidate(struct dentry *dentry, unsigned int flags)
{
	const struct qufs_dentry *info = qufs_dentry(dentry);
	int result;

	if (flags & LOOKUP_RCU)
		return -ECHILD;
	if (d_is_negative(dentry))
		return 0;
	if (info->names_view && qufs_sequence(info->shadow) != info->shadow_sequence)
		return 0;
	if (info->names_view && !qufs_mount_offers_served_view(dentry))
		return -ENOENT;
	result = qufs_served_access(d_inode(dentry), true);
	if (result < 0)
		return result == -ESTALE ? 0 : result;
	if (!qufs_served_is_shared(d_inode(dentry)))
		follow_twin(dentry);
	return 1;
}
