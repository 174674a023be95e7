// SPDX-License-Identifier: GPL-2.0-only
/* Open directories. Most are read straight from the lower, with its own offsets. */
#include "file.h"

#include "dentry.h"
#include "nfs.h"
#include "operations.h"
#include "resolve/listing.h"
#include "resolve/name.h"
#include "resolve/stems.h"

struct filter {
	struct dir_context context;
	struct dir_context *caller;
	const struct qufs_mount *mount;
	const struct dentry *lower;
};

static int open_directory(struct inode *inode, struct file *file)
{
	const struct path lower = qufs_lower_path(file_dentry(file));
	const int error = qufs_nfs_refresh(qufs_mount(inode->i_sb), lower.dentry, true);

	if (error)
		return error;
	return qufs_file_attach(file, &lower, (struct qufs_edits){ .allowed = QUFS_ALL_EDITS });
}

static bool emit_unless_hidden(struct dir_context *context, const char *text, int length,
			       loff_t position, u64 inode, unsigned int type)
{
	struct filter *filter = container_of(context, struct filter, context);
	const struct qstr name = QSTR_INIT(text, length);

	return qufs_name_is_hidden(filter->mount, filter->lower, &name) ||
	       filter->caller->actor(filter->caller, text, length, position, inode, type);
}

static int read_lower(struct file *file, struct dir_context *context)
{
	const struct qufs_mount *mount = qufs_mount(file_inode(file)->i_sb);
	struct file *lower = qufs_lower_file_with_flags(file);
	struct filter filter = { { emit_unless_hidden }, context, mount, lower->f_path.dentry };
	int error;

	lower->f_pos = context->pos;
	if (filter.lower != mount->lower.dentry && !mount->nfs)
		return iterate_dir(lower, context);
	error = iterate_dir(lower, &filter.context);
	context->pos = filter.context.pos;
	return error;
}

static int start_reading(struct file *file)
{
	struct dentry *dentry = file_dentry(file);
	struct qufs_file *info = qufs_file(file);
	struct qufs_listing *listing;
	u32 serial;
	int result;

	qufs_listing_free(info->listing);
	info->listing = NULL;
	if (qufs_dentry(dentry)->view == QUFS_RAW_VIEW)
		return 0;
	result = qufs_stems_prepare(dentry, &serial);
	if (result <= 0)
		return result;
	listing = qufs_listing_take(dentry);
	if (IS_ERR(listing))
		return PTR_ERR(listing);
	info->listing = listing;
	file_accessed(info->lower);
	return 0;
}

static int read_directory(struct file *file, struct dir_context *context)
{
	struct qufs_file *info = qufs_file(file);

	if (!context->pos || !info->started) {
		const int error = start_reading(file);

		if (error)
			return error;
		info->started = true;
	}
	if (!info->listing)
		return read_lower(file, context);
	qufs_listing_emit(info->listing, context);
	return 0;
}

const struct file_operations qufs_directory_operations = {
	.open = open_directory,
	.release = qufs_file_release,
	.flush = qufs_flush,
	.llseek = qufs_file_seek_lower,
	.read = generic_read_dir,
	.iterate_shared = read_directory,
	.fsync = qufs_file_sync,
	.lock = qufs_lock,
	.flock = qufs_flock,
	.unlocked_ioctl = qufs_file_ioctl,
	.compat_ioctl = compat_ptr_ioctl,
};
