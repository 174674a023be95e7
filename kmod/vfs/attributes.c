// SPDX-License-Identifier: GPL-2.0-only
/* Permissions and attributes. The lower inode is the truth for both. */
#include "operations.h"

#include <linux/fiemap.h>
#include <linux/fileattr.h>
#include <linux/namei.h>

#include "capture/editing.h"
#include "capture/step.h"
#include "dentry.h"
#include "draft.h"
#include "file.h"
#include "inode.h"
#include "reclaim/relief.h"
#include "resolve/tag.h"
#include "seal/seal.h"

static noinline int ask_lower(struct inode *inode, int mask)
{
	const struct qufs_inode *info = qufs_inode(inode);
	int error;

	qufs_inode_refresh_if_changed(inode);
	/* NFS would leave the check to an open that it will not get, or not as one for exec. */
	if (unlikely(info->generated || mask & MAY_EXEC))
		mask &= ~MAY_OPEN;
	error = inode_permission(&nop_mnt_idmap, info->lower, mask);
	if (unlikely(info->generated) && !error && mask & MAY_WRITE && !info->merges)
		return -EROFS;
	return error;
}

int qufs_permission(struct mnt_idmap *idmap, struct inode *inode, int mask)
{
	if ((mask & ~MAY_NOT_BLOCK) == MAY_EXEC && qufs_anyone_may_search(qufs_lower_inode(inode)))
		return 0;
	return ask_lower(inode, mask);
}

static void describe_representation(const struct dentry *dentry, const struct qufs_tag *tag,
				    struct kstat *stat)
{
	/* Editors write such a file in place, where they would rename it and delete it after. */
	if (d_is_dir(tag->source.dentry) && stat->nlink == 1)
		stat->nlink = 2;
	if (tag->kind == QUFS_CONTENT_STORED)
		return;
	stat->mode &= ~(S_ISUID | S_ISGID);
	stat->size = i_size_read(d_inode(dentry));
	stat->blocks = DIV_ROUND_UP_ULL(stat->size, 512);
}

/*
 * Tools take files with one device and inode number for the same file. That is
 * true of stored files in any view, and false of a view's directories and
 * generated files.
 */
static noinline int adjust_stat(const struct dentry *dentry, struct kstat *stat)
{
	struct qufs_mount *mount = qufs_mount(dentry->d_sb);
	const struct qufs_tag *tag = qufs_tag(dentry);
	u8 view = QUFS_DEFAULT_VIEW;

	if (tag) {
		if (tag->kind != QUFS_CONTENT_STORED)
			view = tag->view;
	} else if (qufs_inode(d_inode(dentry))->anchor) {
		view = qufs_dentry(dentry)->view;
	}
	if (qufs_lower(dentry) == mount->lower.dentry && stat->nlink > 2 && d_is_dir(mount->state))
		stat->nlink--;
	return qufs_mount_map_device(mount, view, &stat->dev);
}

int qufs_getattr(struct mnt_idmap *idmap, const struct path *path, struct kstat *stat,
		 u32 request_mask, unsigned int flags)
{
	const struct dentry *dentry = path->dentry;
	const struct qufs_mount *mount = qufs_mount(dentry->d_sb);
	const struct qufs_dentry *info = qufs_dentry(dentry);
	const struct path lower = { .mnt = mount->lower.mnt, .dentry = info->lower };
	const struct qufs_tag *tag = qufs_tag(dentry);
	struct inode *inode = d_inode(dentry);
	int error = 0;

	if (tag && unlikely(smp_load_acquire(&tag->pending)) && !tag->sized &&
	    request_mask & (STATX_SIZE | STATX_BLOCKS))
		error = qufs_tag_complete(path->dentry);
	error = error ?: vfs_getattr_nosec(&lower, stat, request_mask, flags);
	if (unlikely(error))
		return error;
	stat->nlink = qufs_inode_links(inode, stat->nlink);
	if (unlikely(stat->size != i_size_read(inode) || stat->nlink != inode->i_nlink) &&
	    !qufs_inode(inode)->generated)
		qufs_inode_refresh_if_changed(inode);
	if (tag)
		describe_representation(dentry, tag, stat);
	if (d_is_dir(dentry) || stat->dev != mount->lower_device || (tag && tag->view))
		return adjust_stat(dentry, stat);
	stat->dev = dentry->d_sb->s_dev;
	return 0;
}

int qufs_attributes_begin(struct dentry *dentry, struct qufs_step *step)
{
	struct qufs_mount *mount = qufs_mount(dentry->d_sb);
	int error;

	if (qufs_dentry_is_served(dentry))
		return -EROFS;
	qufs_step_init(step, dentry);
	error = qufs_edit_check(dentry, QUFS_EDIT_ATTRIBUTES, 0, 0);
	if (error)
		return error;
	step->seal = qufs_seal_touch_begin(d_inode(dentry));
	error = qufs_step_begin_with(step, QUFS_RECORD_ATTRIBUTES, qufs_lower(dentry), NULL) ?:
			mnt_want_write(mount->lower.mnt);
	if (error) {
		qufs_step_end(step, false, NULL);
		qufs_seal_touch_end(step->seal, qufs_lower(dentry));
	}
	return error;
}

void qufs_attributes_end(struct dentry *dentry, struct qufs_step *step, int error)
{
	mnt_drop_write(qufs_mount(dentry->d_sb)->lower.mnt);
	qufs_step_end(step, !error, NULL);
	qufs_inode_refresh(d_inode(dentry));
	qufs_seal_touch_end(step->seal, qufs_lower(dentry));
}

static int change_lower(struct dentry *dentry, const struct iattr *attributes)
{
	struct dentry *lower = qufs_lower(dentry);
	struct iattr forwarded = *attributes;
	int error;

	forwarded.ia_valid &= ~(ATTR_FILE | ATTR_OPEN);
	/* The VFS worked this mode out from ours. The lower has to, from its own. */
	if (forwarded.ia_valid & (ATTR_KILL_SUID | ATTR_KILL_SGID))
		forwarded.ia_valid &= ~ATTR_MODE;
	inode_lock(d_inode(lower));
	if (d_is_dir(dentry))
		qufs_stems_begin_change(d_inode(dentry));
	error = notify_change(&nop_mnt_idmap, lower, &forwarded, NULL);
	if (d_is_dir(dentry))
		qufs_stems_end_change(d_inode(dentry));
	inode_unlock(d_inode(lower));
	return error;
}

static int truncate_lower(struct dentry *dentry, const struct iattr *attributes,
			  struct qufs_editing *editing)
{
	struct vfsmount *mnt = qufs_mount(dentry->d_sb)->lower.mnt;
	/* The rest of the last block is zeroed where it lies. */
	int error = qufs_write_begin(editing, attributes->ia_size, U64_MAX,
				     attributes->ia_size ? QUFS_SAVE_IN_PLACE : 0);

	if (error)
		return error;
	error = mnt_want_write(mnt);
	if (!error) {
		error = change_lower(dentry, attributes);
		mnt_drop_write(mnt);
	}
	qufs_write_end(editing);
	return error;
}

/* With no file open for writing, a truncation is an edit by itself. */
static int truncate(struct dentry *dentry, const struct iattr *attributes)
{
	const loff_t size = attributes->ia_size;
	const u64 change = abs(i_size_read(qufs_lower_inode(d_inode(dentry))) - size);
	struct file *file = attributes->ia_valid & ATTR_FILE ? attributes->ia_file : NULL;
	struct qufs_editing *editing;
	struct qufs_seal *seal;
	int error;

	if (qufs_inode(d_inode(dentry))->generated)
		return file && qufs_file(file)->draft ? qufs_draft_truncate(file, size) : -EROFS;
	error = file ? qufs_file_may_edit(file, QUFS_EDIT_TRUNCATE, size, change) :
		       qufs_edit_check(dentry, QUFS_EDIT_TRUNCATE, size, change);
	if (error)
		return error;
	seal = qufs_seal_get(d_inode(dentry));
	error = PTR_ERR_OR_ZERO(seal) ?: qufs_seal_break(seal);
	if (error)
		return error;
	qufs_copy_outdate(d_inode(dentry));
	editing = qufs_editing_join(d_inode(dentry), dentry);
	if (IS_ERR(editing))
		return PTR_ERR(editing);
	qufs_seal_change_begin(seal, min(size, i_size_read(qufs_lower_inode(d_inode(dentry)))),
			       U64_MAX);
	error = truncate_lower(dentry, attributes, editing);
	qufs_seal_change_end(seal);
	if (editing)
		qufs_editing_leave(editing);
	if (!file) {
		qufs_seal_edit_end(seal);
		qufs_seal_notice(qufs_mount(dentry->d_sb), qufs_lower(dentry));
	}
	qufs_inode_refresh(d_inode(dentry));
	return error;
}

static int set_attributes(struct dentry *dentry, const struct iattr *attributes)
{
	struct qufs_step step;
	int error;

	if (attributes->ia_valid & ATTR_SIZE)
		return truncate(dentry, attributes);
	error = qufs_attributes_begin(dentry, &step);
	if (error)
		return error;
	error = change_lower(dentry, attributes);
	qufs_attributes_end(dentry, &step, error);
	return error;
}

int qufs_setattr(struct mnt_idmap *idmap, struct dentry *dentry, struct iattr *attributes)
{
	return qufs_with_room(dentry->d_sb, 0, set_attributes(dentry, attributes));
}

/* For sendfile(), and for symlinks and special files, which have no lower file open. */
int qufs_update_time(struct inode *inode, int flags)
{
	struct dentry *dentry = d_find_any_alias(inode);
	struct path lower;
	int error = 0;

	if (!dentry)
		return 0;
	lower = qufs_lower_path(dentry);
	if (flags & S_ATIME) {
		touch_atime(&lower);
	} else if (sb_start_write_trylock(lower.dentry->d_sb)) {
		if (!__mnt_is_readonly(lower.mnt))
			error = inode_update_time(d_inode(lower.dentry), flags);
		sb_end_write(lower.dentry->d_sb);
	}
	qufs_inode_refresh(inode);
	dput(dentry);
	return error;
}

const char *qufs_get_link(struct dentry *dentry, struct inode *inode, struct delayed_call *done)
{
	const char *target = READ_ONCE(qufs_lower_inode(inode)->i_link);

	if (target)
		return target;
	return dentry ? vfs_get_link(qufs_lower(dentry), done) : ERR_PTR(-ECHILD);
}

int qufs_fiemap(struct inode *inode, struct fiemap_extent_info *extents, u64 start, u64 length)
{
	struct inode *lower = qufs_lower_inode(inode);

	if (qufs_inode(inode)->generated || !lower->i_op->fiemap)
		return -EOPNOTSUPP;
	return lower->i_op->fiemap(lower, extents, start, length);
}

int qufs_fileattr_get(struct dentry *dentry, struct fileattr *attributes)
{
	return vfs_fileattr_get(qufs_lower(dentry), attributes);
}

int qufs_fileattr_set(struct mnt_idmap *idmap, struct dentry *dentry, struct fileattr *attributes)
{
	struct qufs_step step;
	int error = qufs_attributes_begin(dentry, &step);

	if (error)
		return error;
	error = vfs_fileattr_set(&nop_mnt_idmap, qufs_lower(dentry), attributes);
	qufs_attributes_end(dentry, &step, error);
	return error;
}
