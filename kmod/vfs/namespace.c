// SPDX-License-Identifier: GPL-2.0-only
/* Making and removing names. The lower does each with the caller's own credentials. */
#include "operations.h"

#include <qufs/names.h>

#include "capture/step.h"
#include "change.h"
#include "covered.h"
#include "dentry.h"
#include "inode.h"
#include "nfs.h"
#include "reclaim/relief.h"
#include "resolve/container.h"
#include "resolve/edit.h"
#include "resolve/tag.h"
#include "seal/seal.h"

struct creation {
	enum {
		BY_OPEN,
		BY_MKDIR,
		BY_MKNOD,
		BY_SYMLINK,
		BY_LINK
	} call;
	umode_t mode;
	bool exclusive;
	dev_t device;
	const char *target;
	struct dentry *existing; /* lower */
};

/* If another client has just made the file, the caller must open it as one that exists. */
static int create_on_nfs(struct inode *directory, struct dentry *lower, const struct creation *how)
{
	const int error = vfs_create(&nop_mnt_idmap, directory, lower, how->mode, true);

	return error == -EEXIST && !how->exclusive ? -ESTALE : error;
}

static int create_lower(struct inode *directory, struct dentry *lower, const struct creation *how)
{
	switch (how->call) {
	case BY_OPEN:
		if (qufs_is_on_nfs(directory))
			return create_on_nfs(directory, lower, how);
		return vfs_create(&nop_mnt_idmap, directory, lower, how->mode, how->exclusive);
	case BY_MKDIR:
		return vfs_mkdir(&nop_mnt_idmap, directory, lower, how->mode & ~S_IFMT);
	case BY_MKNOD:
		return vfs_mknod(&nop_mnt_idmap, directory, lower, how->mode, how->device);
	case BY_SYMLINK:
		return vfs_symlink(&nop_mnt_idmap, directory, lower, how->target);
	case BY_LINK:
		return vfs_link(how->existing, &nop_mnt_idmap, directory, lower, NULL);
	}
	return -EINVAL;
}

/* The dentry is left unchecked, so its first use finds out whether a rule governs it. */
static void instantiate(struct dentry *dentry, struct inode *spare)
{
	struct qufs_dentry *info = qufs_dentry(dentry);
	struct inode *lower = d_inode(info->lower);
	struct inode *inode;
	u64 anchor = 0;

	/* Some file systems leave the result of mkdir or link to the next lookup. */
	if (!lower) {
		iput(spare);
		d_drop(dentry);
		return;
	}
	if (S_ISDIR(lower->i_mode)) {
		anchor = qufs_inode(d_inode(dentry->d_parent))->anchor;
		if (qufs_name_is_container(dentry->d_name.name, dentry->d_name.len))
			info->view = QUFS_RAW_VIEW;
	}
	inode = qufs_inode_get_with(spare, lower, anchor);
	qufs_guard_if_in_view(dentry);
	WRITE_ONCE(info->simple, !(info->lower->d_flags & DCACHE_OP_REVALIDATE));
	if (d_unhashed(dentry))
		d_add(dentry, inode);
	else
		d_instantiate(dentry, inode);
}

static int create_entry(struct dentry *dentry, const struct creation *how, struct qufs_step *step)
{
	struct qufs_dentry *info = qufs_dentry(dentry);
	struct dentry *parent = dentry->d_parent;
	struct inode *spare;
	int error;

	/* Allocated first: once the lower file exists, nothing may fail. */
	spare = new_inode(dentry->d_sb);
	if (!spare)
		return -ENOMEM;
	error = qufs_change_begin(parent, info->lower, &dentry->d_name, false);
	if (error) {
		iput(spare);
		return error;
	}
	smp_store_mb(info->creating, true);
	error = create_lower(d_inode(qufs_lower(parent)), info->lower, how);
	/* Recorded before anyone can find the file. */
	qufs_step_record(step, !error, NULL);
	if (error) {
		iput(spare);
	} else {
		qufs_stems_note(parent, &dentry->d_name, how->mode);
		instantiate(dentry, spare);
	}
	smp_store_release(&info->creating, false);
	qufs_change_end(parent);
	return error;
}

static int create_recorded(struct dentry *dentry, const struct creation *how)
{
	struct qufs_step step;
	int error;

	qufs_step_init(&step, dentry);
	error = qufs_step_begin_with(&step, how->existing ? QUFS_RECORD_LINK : QUFS_RECORD_CREATE, qufs_lower(dentry), how->existing) ?:
			create_entry(dentry, how, &step);
	qufs_step_end(&step, false, NULL);
	return error;
}

static int create(struct dentry *dentry, const struct creation *how)
{
	const int error =
		qufs_dentry(dentry)->refusal ?:
			qufs_edit_check_create(dentry->d_parent, &dentry->d_name, how->mode);

	return error ?: qufs_with_room(dentry->d_sb, 0, create_recorded(dentry, how));
}

int qufs_create(struct mnt_idmap *idmap, struct inode *directory, struct dentry *dentry,
		umode_t mode, bool exclusive)
{
	const struct creation how = { BY_OPEN, mode | S_IFREG, .exclusive = exclusive };

	return create(dentry, &how);
}

int qufs_mkdir(struct mnt_idmap *idmap, struct inode *directory, struct dentry *dentry,
	       umode_t mode)
{
	const struct creation how = { BY_MKDIR, mode | S_IFDIR };

	return create(dentry, &how);
}

int qufs_mknod(struct mnt_idmap *idmap, struct inode *directory, struct dentry *dentry,
	       umode_t mode, dev_t device)
{
	const struct creation how = { BY_MKNOD, mode, .device = device };

	return create(dentry, &how);
}

int qufs_symlink(struct mnt_idmap *idmap, struct inode *directory, struct dentry *dentry,
		 const char *target)
{
	const struct creation how = { BY_SYMLINK, S_IFLNK, .target = target };

	return create(dentry, &how);
}

int qufs_link(struct dentry *existing, struct inode *directory, struct dentry *dentry)
{
	const struct creation how = { BY_LINK, d_inode(existing)->i_mode,
				      .existing = qufs_lower(existing) };
	struct qufs_seal *seal;
	int error;

	if (!qufs_views_connect(qufs_dentry(existing)->view, qufs_dentry(dentry)->view))
		return -EXDEV;
	error = qufs_edit_check(existing, QUFS_EDIT_LINK, 0, 0);
	if (error)
		return error;
	seal = qufs_seal_touch_begin(d_inode(existing));
	error = create(dentry, &how);
	qufs_inode_refresh(d_inode(existing));
	qufs_seal_touch_end(seal, qufs_lower(existing));
	if (!error)
		qufs_seal_notice(qufs_mount(dentry->d_sb), qufs_lower(dentry));
	return error;
}

static struct dentry *create_nameless(struct dentry *parent, umode_t mode, int flags)
{
	const struct path directory = qufs_lower_path(parent);
	const int error = mnt_want_write(directory.mnt);
	struct dentry *lower;
	struct file *file;

	if (error)
		return ERR_PTR(error);
	file = kernel_tmpfile_open(&nop_mnt_idmap, &directory, mode, flags | __FMODE_NONOTIFY,
				   current_cred());
	mnt_drop_write(directory.mnt);
	if (IS_ERR(file))
		return ERR_CAST(file);
	lower = dget(file->f_path.dentry);
	fput(file);
	return lower;
}

int qufs_tmpfile(struct mnt_idmap *idmap, struct inode *directory, struct file *file, umode_t mode)
{
	struct dentry *dentry = file->f_path.dentry;
	struct qufs_dentry *info = qufs_dentry(dentry);
	struct dentry *lower;
	struct inode *inode;
	const int error = qufs_with_room(
		dentry->d_sb, 0,
		PTR_ERR_OR_ZERO(lower = create_nameless(dentry->d_parent, mode, file->f_flags)));

	if (error)
		return error;
	info->lower = lower;
	info->view = qufs_dentry(dentry->d_parent)->view;
	info->nameless = true;
	inode = qufs_inode_get(dentry->d_sb, d_inode(lower), 0);
	if (IS_ERR(inode))
		return PTR_ERR(inode);
	set_nlink(inode, 1); /* for d_tmpfile() to take away */
	d_tmpfile(file, inode);
	return finish_open_simple(file, 0);
}

static int remove_lower(struct dentry *parent, struct dentry *lower, const struct qstr *name,
			bool whole_container)
{
	struct inode *directory = d_inode(qufs_lower(parent));
	int error = qufs_change_begin(parent, lower, name, true);

	if (error)
		return error;
	if (!d_is_dir(lower))
		error = qufs_change_unlink(qufs_mount(parent->d_sb), directory, lower);
	else if (whole_container)
		error = qufs_container_remove(qufs_mount(parent->d_sb), lower);
	else
		error = vfs_rmdir(&nop_mnt_idmap, directory, lower);
	if (!error)
		qufs_stems_note(parent, name, 0);
	qufs_change_end(parent);
	return error;
}

static int remove_entry(struct dentry *dentry, struct dentry *lower, const struct qstr *name,
			bool whole_container)
{
	struct qufs_mount *mount = qufs_mount(dentry->d_sb);
	struct qufs_step step;
	int error = 0;

	qufs_step_init(&step, dentry);
	if (whole_container && d_is_dir(lower))
		error = qufs_container_keep_members(mount, lower, &step);
	error = error ?: qufs_step_keep(&step, lower) ?: qufs_step_begin(&step, false);
	error = error ?: remove_lower(dentry->d_parent, lower, name, whole_container);
	qufs_step_end(&step, !error, d_inode(dentry));
	return error;
}

/* Removing any of a quFile's logical names removes the quFile. */
static int remove_source(struct dentry *dentry)
{
	const struct qufs_tag *tag = qufs_tag(dentry);
	struct name_snapshot name;
	int error;

	if (d_is_dir(tag->source.dentry)) {
		error = qufs_container_judge_removal(qufs_mount(dentry->d_sb), tag->source.dentry);
		if (error)
			return error;
	}
	take_dentry_name_snapshot(&name, tag->source.dentry);
	error = qufs_watch_holds(&tag->source) ?
			remove_entry(dentry, tag->source.dentry, &name.name, true) :
			-ESTALE;
	release_dentry_name_snapshot(&name);
	return error;
}

static int remove(struct dentry *dentry)
{
	struct dentry *parent = dentry->d_parent;
	struct dentry *lower = qufs_lower(dentry);
	struct qufs_seal *seal;
	int error;

	if (qufs_dentry(dentry)->names_view)
		return -EPERM;
	if (qufs_is_pinned(dentry))
		return -EBUSY;
	error = qufs_edit_check(dentry, QUFS_EDIT_REMOVE, 0, 0);
	if (error)
		return error;
	/* With a second reference the lower unhashes its dentry, and leaves it positive. */
	dget(lower);
	seal = qufs_seal_touch_begin(d_inode(dentry));
	error = qufs_with_room(dentry->d_sb, 0,
			       qufs_dentry(dentry)->shadow ?
				       remove_source(dentry) :
				       remove_entry(dentry, lower, &dentry->d_name, false));
	qufs_seal_touch_end(seal, lower);
	dput(lower);
	if (error)
		return error;
	d_drop(dentry);
	qufs_change_release_victim(dentry, qufs_lower(parent));
	return 0;
}

int qufs_unlink(struct inode *directory, struct dentry *dentry)
{
	return remove(dentry);
}

int qufs_rmdir(struct inode *directory, struct dentry *dentry)
{
	return remove(dentry);
}
