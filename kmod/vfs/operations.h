/* SPDX-License-Identifier: GPL-2.0-only */
/* The VFS entry points that are defined in one file and named in another's table. */
#ifndef QUFS_OPERATIONS_H
#define QUFS_OPERATIONS_H

#include "compat/compat.h"

/* attributes.c */
int qufs_permission(struct mnt_idmap *idmap, struct inode *inode, int mask);
int qufs_getattr(struct mnt_idmap *idmap, const struct path *path, struct kstat *stat,
		 u32 request_mask, unsigned int flags);
int qufs_setattr(struct mnt_idmap *idmap, struct dentry *dentry, struct iattr *attributes);
const char *qufs_get_link(struct dentry *dentry, struct inode *inode, struct delayed_call *done);
int qufs_fiemap(struct inode *inode, struct fiemap_extent_info *extents, u64 start, u64 length);
int qufs_fileattr_get(struct dentry *dentry, struct fileattr *attributes);
int qufs_fileattr_set(struct mnt_idmap *idmap, struct dentry *dentry, struct fileattr *attributes);
/* Brackets a change to a dentry's attributes. */
struct qufs_step;
int qufs_attributes_begin(struct dentry *dentry, struct qufs_step *step);
void qufs_attributes_end(struct dentry *dentry, struct qufs_step *step, int error);

/* xattr.c */
extern const struct xattr_handler *qufs_xattr_handlers[];
ssize_t qufs_listxattr(struct dentry *dentry, char *list, size_t size);
struct posix_acl *qufs_get_inode_acl(struct inode *inode, int type, bool rcu);
struct posix_acl *qufs_get_acl(struct mnt_idmap *idmap, struct dentry *dentry, int type);
int qufs_set_acl(struct mnt_idmap *idmap, struct dentry *dentry, struct posix_acl *acl, int type);

/* lookup.c */
struct dentry *qufs_lookup(struct inode *directory, struct dentry *dentry, unsigned int flags);

/* namespace.c */
int qufs_create(struct mnt_idmap *idmap, struct inode *directory, struct dentry *dentry,
		umode_t mode, bool exclusive);
int qufs_mkdir(struct mnt_idmap *idmap, struct inode *directory, struct dentry *dentry,
	       umode_t mode);
int qufs_mknod(struct mnt_idmap *idmap, struct inode *directory, struct dentry *dentry,
	       umode_t mode, dev_t device);
int qufs_symlink(struct mnt_idmap *idmap, struct inode *directory, struct dentry *dentry,
		 const char *target);
int qufs_link(struct dentry *existing, struct inode *directory, struct dentry *dentry);
int qufs_tmpfile(struct mnt_idmap *idmap, struct inode *directory, struct file *file, umode_t mode);
int qufs_unlink(struct inode *directory, struct dentry *dentry);
int qufs_rmdir(struct inode *directory, struct dentry *dentry);

/* rename.c */
int qufs_rename(struct mnt_idmap *idmap, struct inode *old_directory, struct dentry *old,
		struct inode *new_directory, struct dentry *new, unsigned int flags);

/* directory.c, file.c */
extern const struct file_operations qufs_directory_operations;
extern const struct file_operations qufs_file_operations;

/* io.c */
ssize_t qufs_read_iter(struct kiocb *request, struct iov_iter *to);
ssize_t qufs_write_iter(struct kiocb *request, struct iov_iter *from);
ssize_t qufs_splice_read(struct file *file, loff_t *position, struct pipe_inode_info *pipe,
			 size_t length, unsigned int flags);
ssize_t qufs_splice_write(struct pipe_inode_info *pipe, struct file *file, loff_t *position,
			  size_t length, unsigned int flags);
long qufs_fallocate(struct file *file, int mode, loff_t offset, loff_t length);
ssize_t qufs_copy_file_range(struct file *in, loff_t in_offset, struct file *out, loff_t out_offset,
			     size_t length, unsigned int flags);
loff_t qufs_remap_file_range(struct file *in, loff_t in_offset, struct file *out, loff_t out_offset,
			     loff_t length, unsigned int flags);
int qufs_mmap(struct file *file, struct vm_area_struct *vma);

/* locks.c */
int qufs_lock(struct file *file, int command, struct file_lock *lock);
int qufs_flock(struct file *file, int command, struct file_lock *lock);
int qufs_flush(struct file *file, fl_owner_t owner);

#endif
