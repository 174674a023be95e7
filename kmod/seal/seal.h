/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * What the module knows of one file's seal. uapi/qufs/seal.h has the contract.
 *
 * A seal holds while the lower's times are those that the module expects. Each
 * change through the mount is bracketed, so that the expectation follows it and
 * any other change shows. Locks nest in this order:
 *
 *	upper VFS locks -> seal->lock -> lower VFS locks -> mmap_lock
 *	the upper page cache's locks -> lower VFS locks
 *
 * So readers, which may hold any of those, take only state_lock.
 */
#ifndef QUFS_SEAL_H
#define QUFS_SEAL_H

#include <linux/sizes.h>

#include <qufs/seal.h>

#include "vfs/inode.h"

/* Up to this size a file is verified whole before an edit, and sealed whole after it. */
#define QUFS_SEAL_SMALL_BYTES SZ_1M

/* A file's checksums, as of one moment. */
struct qufs_sums {
	struct dentry *file; /* the closed seal; counted */
	loff_t size;
	u64 first;
	u64 stride;
	u64 spare;
};

/* On a mount that has seals, a regular file has one from its first use until it is evicted. */
struct qufs_seal {
	struct inode *inode; /* upper */
	struct mutex lock; /* for loading, opening, closing and mending */
	bool loaded;
	bool exists; /* in the directory of seals, open or not */

	spinlock_t state_lock; /* covers the rest */
	struct qufs_sums sums;
	bool verifies; /* the header fitted, and nothing has been written since */
	u64 stamp; /* of the lower's times */
	unsigned int changes; /* under way, which may have moved those */
	unsigned int edits; /* since it was closed */
	u32 range_count; /* or QUFS_SEAL_RANGES_UNKNOWN */
	struct qufs_seal_range ranges[QUFS_SEAL_RANGES_MAX];
};

static inline bool qufs_mount_has_seals(const struct qufs_mount *mount)
{
	return unlikely(smp_load_acquire(&mount->seals.dentry));
}

static inline u64 qufs_seal_stamp(const struct inode *lower)
{
	const struct timespec64 ctime = inode_get_ctime(lower), mtime = inode_get_mtime(lower);

	return (ctime.tv_sec << 30) + ctime.tv_nsec +
	       rol64((mtime.tv_sec << 30) + mtime.tv_nsec, 31);
}

static inline bool qufs_seal_holds(const struct qufs_seal *seal)
{
	return READ_ONCE(seal->verifies) &&
	       (smp_load_acquire(&seal->changes) ||
		READ_ONCE(seal->stamp) == qufs_seal_stamp(qufs_lower_inode(seal->inode)));
}

/* state.c */

struct qufs_seal *qufs_seal_load(struct inode *inode);

/* NULL if the file cannot have one. Fails only with -ENOMEM. Hold no lower lock. */
static inline struct qufs_seal *qufs_seal_get(struct inode *inode)
{
	return inode && qufs_mount_has_seals(qufs_mount(inode->i_sb)) ? qufs_seal_load(inode) :
									NULL;
}

void qufs_seal_free(struct qufs_seal *seal);
/* Fails with -ESTALE unless the seal holds. Release the result with dput(). */
int qufs_seal_get_sums(struct qufs_seal *seal, struct qufs_sums *sums);

/* Comes before any write, once the writer has write access to the upper or the lower inode. */
int qufs_seal_break(struct qufs_seal *seal);
/* These two need its lock. */
int qufs_seal_open(struct qufs_seal *seal);
int qufs_seal_close(struct qufs_seal *seal);

/* changes.c. All of these take a seal that is NULL. */

/* Bracket one call. The range is that of the bytes that it may change. */
void qufs_seal_change_begin(struct qufs_seal *seal, loff_t start, u64 length);
void qufs_seal_change_end(struct qufs_seal *seal);
/* For changes whose ranges will not be told. */
void qufs_seal_lose_track(struct qufs_seal *seal);
/* After a writer's last call. */
void qufs_seal_edit_end(struct qufs_seal *seal);

/* Bracket a change to the names or attributes of an upper inode, which may be NULL. */
struct qufs_seal *qufs_seal_touch_begin(struct inode *inode);
void qufs_seal_touch_end(struct qufs_seal *seal, struct dentry *lower);

/* Tells the daemon that what is at this name may need sealing. */
static inline void qufs_seal_notice(struct qufs_mount *mount, struct dentry *lower)
{
	if (qufs_mount_has_seals(mount) && (d_is_reg(lower) || d_is_dir(lower)))
		qufs_notice_in(&mount->seal_notices, mount, QUFS_NOTICE_CHANGED, lower);
}

/* verify.c */

/* Whether the page, which is to be at this index of the file, has its checksums. */
bool qufs_sums_match(const struct qufs_sums *sums, struct page *page, pgoff_t index);
bool qufs_sums_match_block(const struct qufs_sums *sums, const void *block, loff_t offset);
/*
 * For a page that has been wrong @attempt times before. Returns 0 if it is worth reading
 * again, -ESTALE if the seal no longer holds, and otherwise the reader's error.
 */
int qufs_seal_repair(struct qufs_seal *seal, struct file *lower, pgoff_t index,
		     unsigned int attempt);
/* Leaves a range of the lower's own cache verified, for the lower to copy. */
int qufs_seal_verify(struct qufs_seal *seal, struct file *lower, loff_t start, u64 length);
/* A writer reads unverified, and what it leaves of a block is sealed as it is found. */
void qufs_seal_verify_for_writer(struct qufs_seal *seal, struct file *lower);
extern const struct vm_operations_struct qufs_verified_mapping_operations;

/* cache.c */

/* For reading through the upper inode's page cache. It borrows the lower file. */
struct file *qufs_verified_open(struct qufs_seal *seal, struct file *lower);
/* Stops short, or fails with -ESTALE, when the seal ceases to hold. */
ssize_t qufs_verified_read(struct file *cache, struct kiocb *request, struct iov_iter *to);
extern const struct address_space_operations qufs_verified_page_operations;

/* calls.c */

int qufs_seal_call(struct qufs_mount *mount, struct qufs_seal_call __user *argument);

#endif
