// SPDX-License-Identifier: GPL-2.0-only
/* Each section compiles only on kernels that have the newer form of an interface. */
#include <linux/fs.h>
#include <linux/mm.h>
#if IS_ENABLED(CONFIG_FS_STACK)
#include <linux/backing-file.h>
#endif

long qufs_probe(struct inode *inode, struct file *file);

long qufs_probe(struct inode *inode, struct file *file)
{
#ifdef PROBE_MNT_IDMAP
	return inode_permission(&nop_mnt_idmap, inode, 0);
#endif
#ifdef PROBE_ACL_OPERATIONS
	return !inode->i_op->get_inode_acl;
#endif
#ifdef PROBE_TIME_ACCESSORS
	return inode_get_mtime(inode).tv_sec + inode_get_atime(inode).tv_sec;
#endif
#ifdef PROBE_UPDATE_TIME_BY_FLAGS
	return inode_update_time(inode, 0);
#endif
#ifdef PROBE_FREEZE_HOLDER
	return freeze_super(inode->i_sb, FREEZE_HOLDER_USERSPACE);
#endif
#ifdef PROBE_FILE_LOCK_CORE
	/* The type that replaced it in ->setlease() came with it. */
	return inode->i_fop->setlease(file, 0, (struct file_lease **)NULL, NULL);
#endif
#ifdef PROBE_GET_FILE_RCU_BY_SLOT
	return !get_file_rcu(&current->mm->exe_file);
#endif
#ifdef PROBE_VM_FLAGS_CLEAR
	vm_flags_clear(NULL, 0);
#endif
#ifdef PROBE_KERNEL_TMPFILE_OPEN
	return !kernel_tmpfile_open(NULL, NULL, 0, 0, NULL);
#endif
#ifdef PROBE_FILEMAP_SPLICE_READ
	return filemap_splice_read(file, NULL, NULL, 0, 0);
#endif
#ifdef PROBE_FILLATTR_WITH_MASK
	generic_fillattr(NULL, 0, inode, NULL);
#endif
#ifdef PROBE_BACKING_FILE_BY_FILE
	return !backing_file_open(file, 0, NULL, NULL);
#endif
#ifdef PROBE_BACKING_FILE_BY_PATH
	return !backing_file_open(&file->f_path, 0, NULL, NULL);
#endif
	return 0;
}
