// SPDX-License-Identifier: GPL-2.0-only
/* Opening and closing, and the calls on an open file that move no data. */
#include "file.h"

#include <linux/compat.h>
#include <linux/fadvise.h>
#include <linux/slab.h>

#include "capture/editing.h"
#include "dentry.h"
#include "draft.h"
#include "inode.h"
#include "nfs.h"
#include "operations.h"
#include "resolve/listing.h"
#include "resolve/poorer.h"
#include "resolve/tag.h"
#include "seal/seal.h"

#define OPEN_ONLY_FLAGS (O_CREAT | O_EXCL | O_NOCTTY | O_TRUNC)
#define SETFL_FLAGS (O_APPEND | O_DIRECT | O_NONBLOCK | O_NOATIME)
#define FORWARDED_FLAGS (O_ACCMODE | SETFL_FLAGS | O_SYNC | O_LARGEFILE)

static bool keeps_no_atime(const struct file *file)
{
	const struct vfsmount *mnt = file->f_path.mnt;

	/* Nobody is shown the times of the file that holds generated content. */
	return qufs_inode(file_inode(file))->generated ||
	       mnt->mnt_flags & (MNT_NOATIME | MNT_READONLY) || sb_rdonly(mnt->mnt_sb) ||
	       (mnt->mnt_flags & MNT_NODIRATIME && S_ISDIR(file_inode(file)->i_mode));
}

static int lower_flags(const struct file *file)
{
	return (file->f_flags & FORWARDED_FLAGS) | (keeps_no_atime(file) ? O_NOATIME : 0);
}

/*
 * swapon() would hand our file to the lower mapping's ->swap_activate(), which
 * takes it for one of its own. Our empty mapping makes it fail with EINVAL.
 */
static bool may_be_swapon(const struct file *file)
{
	return (file->f_flags & ~O_EXCL) == (O_RDWR | O_LARGEFILE) &&
	       cap_raised(file->f_cred->cap_effective, CAP_SYS_ADMIN);
}

/*
 * A writer may have only a mapping left, which the upper inode does not count. A
 * sealed file has no writer, and its lower has to stay open to repairs.
 */
static bool must_deny_writes(const struct file *file)
{
	const struct qufs_seal *seal;

	if (likely(!(file->f_flags & __FMODE_EXEC)))
		return false;
	seal = smp_load_acquire(&qufs_inode(file_inode(file))->seal);
	return !seal || !qufs_seal_holds(seal);
}

int qufs_file_attach(struct file *file, const struct path *path, struct qufs_edits edits)
{
	const bool denies_writes = must_deny_writes(file);
	struct qufs_file *info = kmalloc(sizeof(*info), GFP_KERNEL);
	struct file *lower;

	if (!info)
		return -ENOMEM;
	lower = qufs_mount_open(qufs_mount(file_inode(file)->i_sb), path, lower_flags(file),
				S_ISREG(file_inode(file)->i_mode) ? file : NULL);
	if (IS_ERR(lower)) {
		kfree(info);
		return PTR_ERR(lower);
	}
	if (denies_writes && deny_write_access(lower)) {
		fput(lower);
		kfree(info);
		return -ETXTBSY;
	}
	*info = (struct qufs_file){ .lower = lower,
				    .flags = file->f_flags & ~OPEN_ONLY_FLAGS,
				    .edits = edits,
				    .denies_writes = denies_writes };
	file->private_data = info;
	if (!may_be_swapon(file)) {
		file->f_mapping = lower->f_mapping;
		file->f_wb_err = lower->f_wb_err;
	}
	file->f_mode |= lower->f_mode & (FMODE_CAN_ODIRECT | FMODE_NOWAIT);
	return 0;
}

static noinline int note_reader(struct file *file)
{
	struct inode *inode = file_inode(file);
	struct qufs_mount *mount = qufs_mount(inode->i_sb);
	const struct inode *origin = d_inode(qufs_lower(file_dentry(file)));

	if (!qufs_inode(inode)->merges) {
		qufs_poorer_forget(mount, origin);
		return 0;
	}
	/* Its size is that of somebody's draft. */
	if (!(file->f_mode & FMODE_WRITE) && inode_is_open_for_write(inode))
		return -ESTALE;
	return qufs_poorer_note(mount, origin);
}

/* Sets @lower to what a quFile's dentry opens, if it may be opened. */
static int admit(struct file *file, const struct qufs_tag *tag, struct qufs_edits edits,
		 struct path *lower)
{
	int error = 0;

	if (tag->kind == QUFS_CONTENT_WITHHELD)
		return -EACCES;
	if (file->f_mode & FMODE_WRITE)
		error = qufs_edit_judge(file_dentry(file), edits, QUFS_EDIT_OPEN, 0, 0);
	if (!error && unlikely(smp_load_acquire(&tag->pending)))
		error = qufs_tag_complete(file_dentry(file));
	if (!error && tag->data.dentry)
		*lower = tag->data;
	if (!error && file->f_mode & FMODE_READ &&
	    unlikely(tag->data.dentry ? qufs_inode(file_inode(file))->merges :
					!!qufs_mount(file_inode(file)->i_sb)->poorer_reads))
		error = note_reader(file);
	return error;
}

int qufs_file_judge(struct file *file, enum qufs_edit_kind kind, u64 offset, u64 length)
{
	if (qufs_file(file)->draft)
		return qufs_draft_judge(file, kind, offset, length);
	return qufs_edit_judge(file_dentry(file), qufs_file(file)->edits, kind, offset, length);
}

static noinline int join_edit(struct inode *inode, struct file *file)
{
	struct qufs_editing *editing = ERR_PTR(-EINTR);

	if (!down_write_killable(&inode->i_rwsem)) {
		editing = qufs_editing_join(inode, file_dentry(file));
		inode_unlock(inode);
	}
	if (IS_ERR(editing)) {
		qufs_file_release(inode, file);
		return PTR_ERR(editing);
	}
	qufs_file(file)->editing = editing;
	return 0;
}

static noinline int meet_seal(struct file *file, struct qufs_seal *seal)
{
	struct qufs_file *info = qufs_file(file);
	int error = 0;

	if (file->f_mode & FMODE_WRITE) {
		qufs_seal_verify_for_writer(seal, info->lower);
		error = qufs_seal_break(seal);
		/* A small file is soon sealed whole. */
		if (!error && i_size_read(file_inode(info->lower)) <= QUFS_SEAL_SMALL_BYTES)
			qufs_seal_lose_track(seal);
		if (!error && READ_ONCE(seal->range_count) != QUFS_SEAL_RANGES_UNKNOWN)
			info->seal = seal;
	} else if (qufs_seal_holds(seal)) {
		struct file *verified = qufs_verified_open(seal, info->lower);

		error = PTR_ERR_OR_ZERO(verified);
		info->verified = error ? NULL : verified;
		info->seal = seal;
	} else if (READ_ONCE(seal->sums.file)) {
		/* It has been changed in the lower. */
		qufs_seal_notice(qufs_mount(file_inode(file)->i_sb), qufs_lower(file_dentry(file)));
	}
	if (error)
		qufs_file_release(file_inode(file), file);
	return error;
}

static int qufs_open(struct inode *inode, struct file *file)
{
	struct qufs_seal *seal = qufs_seal_get(inode);
	struct qufs_mount *mount = qufs_mount(inode->i_sb);
	struct dentry *dentry = file_dentry(file);
	struct path lower = qufs_lower_path(dentry);
	struct qufs_edits edits;
	int error = qufs_entitlement(dentry, &edits);

	/* The policy let the caller create it, and is asked about each edit. */
	if (unlikely(error == -ESTALE) && file->f_mode & FMODE_CREATED) {
		edits = (struct qufs_edits){};
		error = 0;
	} else if (!error && qufs_tag(dentry)) {
		error = admit(file, qufs_tag(dentry), edits, &lower);
	}
	if (error || IS_ERR(seal))
		return error ?: PTR_ERR(seal);
	if (unlikely(file->f_mode & FMODE_WRITE && qufs_inode(inode)->generated))
		return qufs_draft_open(file, edits);
	if (unlikely(mount->nfs) && !qufs_inode(inode)->generated)
		error = qufs_nfs_attach(file, edits);
	else
		error = qufs_file_attach(file, &lower, edits);
	if (!error && unlikely(seal))
		error = meet_seal(file, seal);
	if (error)
		return error;
	if (file->f_mode & FMODE_WRITE)
		return qufs_spool(mount) ? join_edit(inode, file) : 0;
	if (qufs_notices_wanted(&mount->notices))
		qufs_notice_opening(file);
	return 0;
}

int qufs_file_release(struct inode *inode, struct file *file)
{
	struct qufs_file *info = qufs_file(file);

	/* Open file description locks belong to the upper file. */
	if (READ_ONCE(file_inode(info->lower)->i_flctx))
		locks_remove_posix(info->lower, file);
	if (unlikely(info->denies_writes))
		allow_write_access(info->lower);
	if (info->editing && !qufs_mapping_owns_edit(info->lower))
		qufs_editing_close(info->editing);
	if (file->f_mode & FMODE_WRITE && qufs_notices_wanted(&qufs_mount(inode->i_sb)->notices))
		qufs_notice(qufs_mount(inode->i_sb), QUFS_NOTICE_CHANGED,
			    qufs_lower(file_dentry(file)));
	if (file->f_mode & FMODE_WRITE) {
		qufs_seal_edit_end(info->seal);
		qufs_seal_notice(qufs_mount(inode->i_sb), qufs_lower(file_dentry(file)));
	}
	if (unlikely(info->verified))
		fput(info->verified);
	if (unlikely(info->copy))
		fput(info->copy);
	if (unlikely(info->draft))
		qufs_draft_close(file);
	fput(info->lower);
	qufs_listing_free(info->listing);
	kfree(info);
	return 0;
}

void qufs_file_follow_flags(struct file *file)
{
	struct qufs_file *info = qufs_file(file);
	struct file *lower = info->lower;

	spin_lock(&lower->f_lock);
	info->flags = file->f_flags;
	lower->f_flags = (lower->f_flags & ~SETFL_FLAGS) | (lower_flags(file) & SETFL_FLAGS);
	lower->f_iocb_flags = iocb_flags(lower);
	spin_unlock(&lower->f_lock);
}

/* The VFS holds the upper file's position lock, and nothing else uses the lower's position. */
loff_t qufs_file_seek_lower(struct file *file, loff_t offset, int whence)
{
	struct file *lower = qufs_lower_file(file);
	loff_t result;

	if (whence == SEEK_CUR && !offset)
		return file->f_pos;
	lower->f_pos = file->f_pos;
	result = vfs_llseek(lower, offset, whence);
	file->f_pos = lower->f_pos;
	return result;
}

int qufs_file_sync(struct file *file, loff_t start, loff_t end, int data_only)
{
	struct inode *inode = file_inode(file);
	const int error = S_ISDIR(inode->i_mode) ? qufs_spool_sync(qufs_mount(inode->i_sb)) :
						   qufs_write_sync(qufs_editing(inode));

	if (unlikely(qufs_file(file)->draft))
		return qufs_draft_merge(file);
	return error ?: vfs_fsync_range(qufs_lower_file(file), start, end, data_only);
}

static int qufs_fadvise(struct file *file, loff_t offset, loff_t length, int advice)
{
	const struct qufs_file *info = qufs_file(file);

	if (info->verified && qufs_seal_holds(info->seal)) {
		const int error = generic_fadvise(info->verified, offset, length, advice);

		if (error || advice == POSIX_FADV_WILLNEED)
			return error;
	}
	return vfs_fadvise(qufs_file_to_read(file), offset, length, advice);
}

/*
 * The VFS turns flags, FIEMAP, clones and preallocation into operations of
 * their own. The lower's other ioctls could move extents past every policy.
 */
long qufs_file_ioctl(struct file *file, unsigned int command, unsigned long argument)
{
	struct file *lower = qufs_lower_file(file);

	if (command == FS_IOC32_GETVERSION && in_compat_syscall())
		command = FS_IOC_GETVERSION;
	if (command != FS_IOC_GETVERSION || !lower->f_op->unlocked_ioctl)
		return -ENOIOCTLCMD;
	return lower->f_op->unlocked_ioctl(lower, command, argument);
}

const struct file_operations qufs_file_operations = {
	.open = qufs_open,
	.release = qufs_file_release,
	.flush = qufs_flush,
	.llseek = qufs_file_seek_lower,
	.read_iter = qufs_read_iter,
	.write_iter = qufs_write_iter,
	.splice_read = qufs_splice_read,
	.splice_write = qufs_splice_write,
	.mmap = qufs_mmap,
	.fsync = qufs_file_sync,
	.fadvise = qufs_fadvise,
	.fallocate = qufs_fallocate,
	.copy_file_range = qufs_copy_file_range,
	.remap_file_range = qufs_remap_file_range,
	.lock = qufs_lock,
	.flock = qufs_flock,
	.unlocked_ioctl = qufs_file_ioctl,
	.compat_ioctl = compat_ptr_ioctl,
};
