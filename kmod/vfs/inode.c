// SPDX-License-Identifier: GPL-2.0-only
#include "inode.h"

#include <linux/posix_acl.h>
#include <linux/slab.h>

#include "capture/editing.h"
#include "operations.h"
#include "seal/seal.h"
#include "served/node.h"

struct inode_key {
	struct inode *lower;
	u64 anchor;
};

static struct kmem_cache *inode_cache;

#define COMMON_OPERATIONS                                                                          \
	.permission = qufs_permission, .getattr = qufs_getattr, .setattr = qufs_setattr,           \
	.listxattr = qufs_listxattr

static const struct inode_operations directory_operations = {
	COMMON_OPERATIONS,
	QUFS_ACL_OPERATIONS,
	.fiemap = qufs_fiemap,
	.fileattr_get = qufs_fileattr_get,
	.fileattr_set = qufs_fileattr_set,
	.lookup = qufs_lookup,
	.create = qufs_create,
	.mkdir = qufs_mkdir,
	.mknod = qufs_mknod,
	.symlink = qufs_symlink,
	.link = qufs_link,
	.tmpfile = qufs_tmpfile,
	.unlink = qufs_unlink,
	.rmdir = qufs_rmdir,
	.rename = qufs_rename,
};

static const struct inode_operations file_operations = {
	COMMON_OPERATIONS,
	QUFS_ACL_OPERATIONS,
	.update_time = QUFS_UPDATE_TIME,
	.fiemap = qufs_fiemap,
	.fileattr_get = qufs_fileattr_get,
	.fileattr_set = qufs_fileattr_set,
};

static const struct inode_operations symlink_operations = {
	COMMON_OPERATIONS,
	.update_time = QUFS_UPDATE_TIME,
	.get_link = qufs_get_link,
};

static const struct inode_operations special_operations = {
	COMMON_OPERATIONS,
	QUFS_ACL_OPERATIONS,
	.update_time = QUFS_UPDATE_TIME,
};

static void construct(void *object)
{
	inode_init_once(&((struct qufs_inode *)object)->vfs);
}

int __init qufs_inodes_init(void)
{
	inode_cache = kmem_cache_create("qufs_inode", sizeof(struct qufs_inode), 0,
					SLAB_RECLAIM_ACCOUNT | SLAB_ACCOUNT, construct);
	return inode_cache ? 0 : -ENOMEM;
}

void qufs_inodes_exit(void)
{
	kmem_cache_destroy(inode_cache);
}

struct inode *qufs_inode_allocate(struct super_block *sb)
{
	struct qufs_inode *info = alloc_inode_sb(sb, inode_cache, GFP_KERNEL);

	if (!info)
		return NULL;
	inode_set_atime(&info->vfs, 0, 0);
	info->lower = NULL;
	info->anchor = 0;
	info->generated = info->merges = false;
	info->writers_seen = 0;
	info->noticed_jiffies = 0;
	info->links_limit = UINT_MAX;
	info->editing = NULL;
	info->seal = NULL;
	info->served = NULL;
	qufs_stems_init(&info->stems);
	return &info->vfs;
}

/* ->lower stays set for walks in RCU mode, which the lower inode also outlasts. */
void qufs_inode_evict(struct inode *inode)
{
	if (qufs_served_node(inode) || qufs_inode(inode)->seal)
		truncate_inode_pages_final(&inode->i_data);
	clear_inode(inode);
	qufs_editing_free(qufs_editing(inode));
	qufs_seal_free(qufs_inode(inode)->seal);
	qufs_stems_destroy(&qufs_inode(inode)->stems);
	qufs_deferred_put(qufs_mount(inode->i_sb), qufs_lower_inode(inode));
}

void qufs_inode_free(struct inode *inode)
{
	qufs_served_free(qufs_served_node(inode));
	kmem_cache_free(inode_cache, qufs_inode(inode));
}

void qufs_inode_refresh(struct inode *inode)
{
	const struct inode *lower = qufs_lower_inode(inode);
	const bool generated = qufs_inode(inode)->generated;

	spin_lock(&inode->i_lock);
	/* A walk in RCU mode may get here late, and the link count of a dying inode is accounted
	 * for. */
	if (inode->i_state & I_FREEING)
		goto unlock;
	inode->i_mode = lower->i_mode & ~(generated ? S_ISUID | S_ISGID : 0);
	inode->i_uid = lower->i_uid;
	inode->i_gid = lower->i_gid;
	set_nlink(inode, qufs_inode_links(inode, lower->i_nlink));
	if ((inode->i_flags ^ lower->i_flags) & QUFS_MIRRORED_FLAGS)
		inode_set_flags(inode, lower->i_flags & QUFS_MIRRORED_FLAGS, QUFS_MIRRORED_FLAGS);
	if (!generated)
		i_size_write(inode, i_size_read(lower));
	/* A regular file's stays at 0, so that the VFS leaves each decision on it to the lower. */
	if (!S_ISREG(lower->i_mode))
		inode_set_atime_to_ts(inode, inode_get_atime(lower));
	inode_set_mtime_to_ts(inode, inode_get_mtime(lower));
	inode_set_ctime_to_ts(inode, inode_get_ctime(lower));
unlock:
	spin_unlock(&inode->i_lock);
}

static void fill(struct inode *inode)
{
	const struct inode *lower = qufs_lower_inode(inode);

	inode->i_ino = lower->i_ino;
	inode->i_generation = lower->i_generation;
	inode->i_blkbits = lower->i_blkbits;
#ifdef CONFIG_FS_POSIX_ACL
	inode->i_acl = inode->i_default_acl = ACL_DONT_CACHE;
#endif
	qufs_inode_refresh(inode);
	switch (inode->i_mode & S_IFMT) {
	case S_IFREG:
		inode->i_op = &file_operations;
		inode->i_fop = &qufs_file_operations;
		break;
	case S_IFDIR:
		inode->i_op = &directory_operations;
		inode->i_fop = &qufs_directory_operations;
		break;
	case S_IFLNK:
		inode->i_op = &symlink_operations;
		return;
	default:
		inode->i_op = &special_operations;
		init_special_inode(inode, inode->i_mode, lower->i_rdev);
		return;
	}
	/* These have a lower file open, which keeps the times. */
	inode->i_flags |= S_NOCMTIME;
	if (S_ISDIR(inode->i_mode) || qufs_inode(inode)->generated)
		inode->i_flags |= S_NOATIME;
}

static int has_key(struct inode *inode, void *sought)
{
	const struct inode_key *key = sought;

	return qufs_lower_inode(inode) == key->lower && qufs_inode(inode)->anchor == key->anchor;
}

static int take_key(struct inode *inode, void *given)
{
	const struct inode_key *key = given;

	ihold(key->lower);
	qufs_inode(inode)->lower = key->lower;
	qufs_inode(inode)->anchor = key->anchor;
	return 0;
}

struct inode *qufs_inode_get_with(struct inode *spare, struct inode *lower, u64 anchor)
{
	struct inode_key key = { lower, anchor };
	struct inode *inode =
		inode_insert5(spare, (unsigned long)lower + anchor, has_key, take_key, &key);

	if (inode == spare) {
		fill(inode);
		unlock_new_inode(inode);
	} else {
		iput(spare);
		qufs_inode_refresh(inode);
	}
	return inode;
}

struct inode *qufs_inode_get(struct super_block *sb, struct inode *lower, u64 anchor)
{
	struct inode *spare = new_inode(sb);

	return spare ? qufs_inode_get_with(spare, lower, anchor) : ERR_PTR(-ENOMEM);
}

struct inode *qufs_inode_find_rcu(struct super_block *sb, struct inode *lower)
{
	struct inode_key key = { lower };

	return find_inode_rcu(sb, (unsigned long)lower, has_key, &key);
}

struct inode *qufs_inode_generate(struct super_block *sb, struct inode *origin, loff_t size,
				  bool merges)
{
	struct inode *inode = new_inode(sb);
	struct inode_key key = { origin };

	if (!inode)
		return ERR_PTR(-ENOMEM);
	take_key(inode, &key);
	qufs_inode(inode)->generated = true;
	qufs_inode(inode)->merges = merges;
	i_size_write(inode, size);
	fill(inode);
	return inode;
}
