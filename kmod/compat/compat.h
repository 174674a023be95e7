/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The module is written for the newest kernel that it supports. This header
 * gives older ones the same names. probes.c decides each QUFS_HAVE_*.
 */
#ifndef QUFS_COMPAT_H
#define QUFS_COMPAT_H

#undef pr_fmt
#define pr_fmt(format) "qufs: " format

#include <linux/file.h>
#include <linux/fs.h>
#include <linux/mm.h>
#include <linux/mount.h>
#include <linux/user_namespace.h>

#include "probed.h"

#ifdef QUFS_HAVE_MNT_IDMAP
#include <linux/filelock.h>
#else
#define mnt_idmap user_namespace
#define nop_mnt_idmap init_user_ns
#define old_mnt_idmap old_mnt_userns
#define new_mnt_idmap new_mnt_userns
#endif

/* Before these operations, ACLs travelled as extended attributes. */
#ifdef QUFS_HAVE_ACL_OPERATIONS
#define QUFS_ACL_OPERATIONS                                                                        \
	.get_inode_acl = qufs_get_inode_acl, .get_acl = qufs_get_acl, .set_acl = qufs_set_acl
#else
#define QUFS_ACL_OPERATIONS .get_acl = qufs_get_inode_acl
#define get_inode_acl(inode, type) get_acl(inode, type)
#define vfs_get_acl(idmap, dentry, name) ERR_PTR(-EOPNOTSUPP)
#define vfs_set_acl(idmap, dentry, name, acl) ((void)(dentry), (void)(name), -EOPNOTSUPP)
#define vfs_remove_acl(idmap, dentry, name) (-EOPNOTSUPP)
#endif

#ifndef QUFS_HAVE_TIME_ACCESSORS
#define inode_get_atime(inode) ((inode)->i_atime)
#define inode_get_mtime(inode) ((inode)->i_mtime)
#define inode_set_atime_to_ts(inode, time) ((inode)->i_atime = (time))
#define inode_set_mtime_to_ts(inode, time) ((inode)->i_mtime = (time))
#define inode_set_atime(inode, s, ns) ((inode)->i_atime = (struct timespec64){ s, ns })
#define inode_set_mtime(inode, s, ns) ((inode)->i_mtime = (struct timespec64){ s, ns })
#endif

#ifndef QUFS_HAVE_FILEMAP_SPLICE_READ
#define filemap_splice_read generic_file_splice_read
#endif

#ifndef QUFS_HAVE_FILLATTR_WITH_MASK
#define generic_fillattr(idmap, mask, inode, stat) generic_fillattr(idmap, inode, stat)
#endif

int qufs_update_time(struct inode *inode, int flags);

#ifdef QUFS_HAVE_UPDATE_TIME_BY_FLAGS
#define QUFS_UPDATE_TIME qufs_update_time
#else
static inline int qufs_update_time_to(struct inode *inode, struct timespec64 *now, int flags)
{
	return qufs_update_time(inode, flags);
}

static inline int qufs_inode_update_time(struct inode *inode, int flags)
{
	struct timespec64 now = current_time(inode);

	return inode_update_time(inode, &now, flags);
}

#define QUFS_UPDATE_TIME qufs_update_time_to
#define inode_update_time qufs_inode_update_time
#endif

#ifdef QUFS_HAVE_FREEZE_HOLDER
#define QUFS_FREEZE_PARAMETERS(sb) struct super_block *sb, enum freeze_holder who
#define QUFS_FREEZE_ARGUMENTS(sb) sb, who
#else
#define QUFS_FREEZE_PARAMETERS(sb) struct super_block *sb
#define QUFS_FREEZE_ARGUMENTS(sb) sb
#endif

#ifdef QUFS_HAVE_FILE_LOCK_CORE
#define qufs_lock_file(lock) ((lock)->c.flc_file)
#define qufs_lock_owner(lock) ((lock)->c.flc_owner)
#else
#define qufs_lock_file(lock) ((lock)->fl_file)
#define qufs_lock_owner(lock) ((lock)->fl_owner)
#endif

/* Call under rcu_read_lock(). */
static inline struct file *qufs_get_file_rcu(struct file __rcu **slot)
{
#ifdef QUFS_HAVE_GET_FILE_RCU_BY_SLOT
	return get_file_rcu(slot);
#else
	struct file *file = rcu_dereference(*slot);

	return file && get_file_rcu(file) ? file : NULL;
#endif
}

/* A backing file lets a mapping show the upper path, and keep the upper mount busy. */
#if defined(QUFS_HAVE_BACKING_FILE_BY_FILE)
#include <linux/backing-file.h>
#define qufs_open_backing(upper, flags, path, cred) backing_file_open(upper, flags, path, cred)
#elif defined(QUFS_HAVE_BACKING_FILE_BY_PATH)
#include <linux/backing-file.h>
#define qufs_open_backing(upper, flags, path, cred)                                                \
	backing_file_open(&(upper)->f_path, flags, path, cred)
#else
#define qufs_open_backing(upper, flags, path, cred) dentry_open(path, flags, cred)
#endif

#ifndef QUFS_HAVE_VM_FLAGS_CLEAR
#define vm_flags_clear(vma, flags) ((vma)->vm_flags &= ~(flags))
#endif

#ifndef QUFS_HAVE_KERNEL_TMPFILE_OPEN
#define kernel_tmpfile_open vfs_tmpfile_open
#endif

/* Such a file system compares names its own way only in the directories that ask for it. */
static inline bool qufs_sb_has_encoding(const struct super_block *sb)
{
#if IS_ENABLED(CONFIG_UNICODE)
	return sb->s_encoding;
#else
	return false;
#endif
}

/* Flags of a request that only make sense to the file system that is handed the original. */
#ifdef IOCB_DIO_CALLER_COMP
#define QUFS_IOCB_NOT_FORWARDED (IOCB_HIPRI | IOCB_DIO_CALLER_COMP)
#else
#define QUFS_IOCB_NOT_FORWARDED IOCB_HIPRI
#endif

#endif
