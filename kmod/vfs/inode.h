/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * A stored file has one upper inode, whatever view it is reached through. A
 * directory has one for each view root above it, since it can have only one
 * dentry. Generated and withheld content has an inode for each dentry.
 */
#ifndef QUFS_INODE_H
#define QUFS_INODE_H

#include "mount.h"
#include "resolve/stems.h"

struct qufs_inode {
	struct inode *lower; /* of generated content, the origin */
	u64 anchor; /* directories: which view root is above it; 0 for none */
	bool generated; /* or withheld */
	bool merges; /* generated: QUFS_SHOWN_MERGES */
	unsigned int writers_seen; /* it moves when the file is opened for writing, or truncated */
	unsigned long
		noticed_jiffies; /* when the daemon was last told of an opening; 0 for never */
	unsigned int links_limit; /* hides the spool's link to a file that is removed */
	struct qufs_editing *editing;
	struct qufs_seal *seal;
	struct qufs_served_node *served; /* if set, there is no lower */
	struct qufs_stems stems; /* directories */
	struct inode vfs;
};

static inline struct qufs_inode *qufs_inode(const struct inode *inode)
{
	return container_of(inode, struct qufs_inode, vfs);
}

static inline struct inode *qufs_lower_inode(const struct inode *inode)
{
	return qufs_inode(inode)->lower;
}

static inline unsigned int qufs_inode_links(const struct inode *inode, unsigned int lower_links)
{
	return min(lower_links, READ_ONCE(qufs_inode(inode)->links_limit));
}

int qufs_inodes_init(void);
void qufs_inodes_exit(void);
struct inode *qufs_inode_allocate(struct super_block *sb);
void qufs_inode_evict(struct inode *inode);
void qufs_inode_free(struct inode *inode);

struct inode *qufs_inode_get(struct super_block *sb, struct inode *lower, u64 anchor);
/* As qufs_inode_get(), but cannot fail: it uses or releases @spare, from new_inode(). */
struct inode *qufs_inode_get_with(struct inode *spare, struct inode *lower, u64 anchor);
/* The default view's inode, if it is cached. Call under rcu_read_lock(). */
struct inode *qufs_inode_find_rcu(struct super_block *sb, struct inode *lower);
struct inode *qufs_inode_generate(struct super_block *sb, struct inode *origin, loff_t size,
				  bool merges);

/* The VFS judges some calls by the upper inode alone, so it has to follow the lower one. */
void qufs_inode_refresh(struct inode *inode);

/* True of most directories, and asked of each one in a path. */
static inline bool qufs_anyone_may_search(const struct inode *lower)
{
#ifdef CONFIG_FS_POSIX_ACL
	if (READ_ONCE(lower->i_acl) && IS_POSIXACL(lower))
		return false;
#endif
	return (READ_ONCE(lower->i_mode) & (S_IFMT | 0111)) == (S_IFDIR | 0111) &&
	       lower->i_opflags & IOP_FASTPERM;
}

#define QUFS_MIRRORED_FLAGS (S_APPEND | S_IMMUTABLE | S_SYNC | S_DIRSYNC)

static inline void qufs_inode_refresh_if_changed(struct inode *inode)
{
	const struct inode *lower = qufs_lower_inode(inode);

	if (unlikely(inode->i_mode != lower->i_mode || !uid_eq(inode->i_uid, lower->i_uid) ||
		     !gid_eq(inode->i_gid, lower->i_gid) || inode->i_nlink != lower->i_nlink ||
		     (inode->i_flags ^ lower->i_flags) & QUFS_MIRRORED_FLAGS ||
		     i_size_read(inode) != i_size_read(lower)) &&
	    !qufs_inode(inode)->generated)
		qufs_inode_refresh(inode);
}

#endif
