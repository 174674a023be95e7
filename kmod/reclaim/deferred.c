// SPDX-License-Identifier: GPL-2.0-only
#include "mount.h"

#include <linux/sizes.h>
#include <linux/slab.h>

#include "trace.h"

#define PAGES_PER_FILE 16
#define SETTLE_MS 2000
/* A file with no blocks and no more pages than this is cheaper to free than to hold. */
#define TRIFLING_PAGES 16

struct held {
	struct inode *inode;
	u64 bytes; /* when it was taken */
};

static u64 bytes_of(const struct inode *inode)
{
	return max((u64)inode->i_blocks << 9, (u64)inode->i_mapping->nrpages << PAGE_SHIFT);
}

static struct qufs_mount *mount_of(struct qufs_deferred *deferred)
{
	return container_of(deferred, struct qufs_mount, deferred);
}

/* Takes the reference, whether or not it can keep it. */
static void hold(struct qufs_deferred *deferred, struct inode *inode)
{
	const gfp_t gently = GFP_NOWAIT | __GFP_NOWARN;
	struct held *held = kmalloc(sizeof(*held), gently);
	const u64 bytes = bytes_of(inode);
	int error = -ENOMEM;

	if (held) {
		*held = (struct held){ inode, bytes };
		xa_lock(&deferred->files);
		error = __xa_insert(&deferred->files, inode->i_ino, held, gently);
		if (!error) {
			trace_qufs_hold(mount_of(deferred), inode->i_ino, bytes);
			atomic_long_inc(&deferred->count);
			atomic64_add(bytes, &deferred->bytes);
		}
		xa_unlock(&deferred->files);
	}
	if (error) {
		kfree(held);
		iput(inode);
	} else if (!READ_ONCE(deferred->leased)) {
		qufs_deferred_shrink(deferred, 1); /* the lease's own drain may have passed it */
	}
}

/* The first file from the cursor on, or else the first of all. finish_taking() must follow. */
static struct inode *take(struct qufs_deferred *deferred, unsigned long *cursor)
{
	struct inode *inode;
	struct held *held;

	xa_lock(&deferred->files);
	held = xa_find(&deferred->files, cursor, ULONG_MAX, XA_PRESENT);
	if (!held) {
		*cursor = 0;
		held = xa_find(&deferred->files, cursor, ULONG_MAX, XA_PRESENT);
	}
	if (held) {
		trace_qufs_release(mount_of(deferred), *cursor, held->bytes);
		atomic_inc(&deferred->taken);
		__xa_erase(&deferred->files, *cursor);
		atomic_long_dec(&deferred->count);
		atomic64_sub(held->bytes, &deferred->bytes);
	}
	xa_unlock(&deferred->files);
	inode = held ? held->inode : NULL;
	kfree(held);
	return inode;
}

static void finish_taking(struct qufs_deferred *deferred)
{
	if (atomic_dec_and_test(&deferred->taken))
		wake_up_var(&deferred->taken);
}

static bool release(struct qufs_deferred *deferred, unsigned long count)
{
	unsigned long cursor = 0, done = 0;
	struct inode *inode;

	for (; done < count && (inode = take(deferred, &cursor)); done++) {
		iput(inode);
		finish_taking(deferred);
		cond_resched();
	}
	return done;
}

bool qufs_deferred_drain(struct qufs_deferred *deferred)
{
	return release(deferred, atomic_long_read(&deferred->count));
}

bool qufs_deferred_settle(struct qufs_deferred *deferred)
{
	const bool drained = qufs_deferred_drain(deferred);

	if (!atomic_read(&deferred->taken))
		return drained;
	wait_var_event_timeout(&deferred->taken, !atomic_read(&deferred->taken),
			       msecs_to_jiffies(SETTLE_MS));
	qufs_deferred_drain(deferred);
	return true;
}

static void end_lease(struct work_struct *work)
{
	struct qufs_deferred *deferred = container_of(work, struct qufs_deferred, lease_end.work);

	WRITE_ONCE(deferred->leased, false);
	release(deferred, ULONG_MAX);
}

static void release_unwanted(struct work_struct *work)
{
	struct qufs_deferred *deferred = container_of(work, struct qufs_deferred, shrinker);

	release(deferred, atomic_long_xchg(&deferred->unwanted, 0));
}

void qufs_deferred_shrink(struct qufs_deferred *deferred, unsigned long count)
{
	if (!count || !atomic_long_read(&deferred->count))
		return;
	atomic_long_add(count, &deferred->unwanted);
	queue_work(system_unbound_wq, &deferred->shrinker);
}

void qufs_deferred_init(struct qufs_deferred *deferred)
{
	xa_init(&deferred->files);
	INIT_DELAYED_WORK(&deferred->lease_end, end_lease);
	INIT_WORK(&deferred->shrinker, release_unwanted);
}

void qufs_deferred_destroy(struct qufs_deferred *deferred)
{
	cancel_delayed_work_sync(&deferred->lease_end);
	cancel_work_sync(&deferred->shrinker);
	qufs_deferred_drain(deferred);
	xa_destroy(&deferred->files);
}

static bool is_frozen(const struct qufs_mount *mount)
{
	return READ_ONCE(qufs_mount_lower_sb(mount)->s_writers.frozen) != SB_UNFROZEN;
}

static bool is_worth_holding(const struct qufs_mount *mount, const struct inode *lower)
{
	if (!S_ISREG(lower->i_mode) || lower->i_sb != qufs_mount_lower_sb(mount) || mount->nfs ||
	    is_frozen(mount))
		return false;
	return (lower->i_blocks || lower->i_mapping->nrpages > TRIFLING_PAGES) &&
	       atomic_long_read(&mount->deferred.count) < totalram_pages() / PAGES_PER_FILE;
}

void qufs_deferred_put(struct qufs_mount *mount, struct inode *lower)
{
	if (lower && !lower->i_nlink && READ_ONCE(mount->deferred.leased) &&
	    is_worth_holding(mount, lower))
		hold(&mount->deferred, lower);
	else
		iput(lower);
}

/* Cuts about @bytes off the end of a file that nobody else has. Returns how many that freed. */
static u64 shorten(struct qufs_mount *mount, struct inode *inode, u64 bytes)
{
	const u64 before = bytes_of(inode);
	const u64 steps = DIV64_U64_ROUND_UP(before, bytes);
	const loff_t size = i_size_read(inode);
	struct iattr cut = { .ia_valid = ATTR_SIZE,
			     .ia_size = round_down(size - div64_u64(size, steps), SZ_64K) };
	struct dentry *dentry;

	if (atomic_read(&inode->i_count) > 1 || mnt_want_write(mount->lower.mnt))
		return 0;
	ihold(inode);
	dentry = d_obtain_alias(inode);
	if (!IS_ERR(dentry)) {
		inode_lock(inode);
		if (!inode->i_nlink)
			notify_change(&nop_mnt_idmap, dentry, &cut, NULL);
		inode_unlock(inode);
		dput(dentry);
	}
	mnt_drop_write(mount->lower.mnt);
	/* A hole at the end frees nothing, and is progress all the same. */
	return i_size_read(inode) < size ? max_t(s64, before - bytes_of(inode), 1) : 0;
}

static void release_some(struct qufs_mount *mount, struct qufs_release *call)
{
	const u64 bytes_max = call->bytes;
	const u32 files_max = call->files;
	unsigned long cursor = call->cursor;
	struct inode *inode;

	call->bytes = call->files = 0;
	while (call->files < files_max && call->bytes < bytes_max && !is_frozen(mount) &&
	       (inode = take(&mount->deferred, &cursor))) {
		const u64 bytes = bytes_of(inode);
		const u64 freed = bytes > bytes_max ? shorten(mount, inode, bytes_max) : 0;

		call->bytes += freed ?: bytes;
		if (freed)
			hold(&mount->deferred, inode);
		else
			iput(inode);
		finish_taking(&mount->deferred);
		if (freed)
			break;
		call->files++;
		cond_resched();
	}
	call->cursor = cursor;
}

int qufs_deferred_release(struct qufs_mount *mount, struct qufs_release __user *argument)
{
	struct qufs_deferred *deferred = &mount->deferred;
	struct qufs_release call;

	if (copy_from_user(&call, argument, sizeof(call)))
		return -EFAULT;
	if (call.flags & ~QUFS_RELEASE_RENEW)
		return -EINVAL;
	WRITE_ONCE(deferred->leased, call.flags & QUFS_RELEASE_RENEW);
	if (call.flags & QUFS_RELEASE_RENEW)
		mod_delayed_work(system_unbound_wq, &deferred->lease_end,
				 msecs_to_jiffies(QUFS_RELEASE_LEASE_MS));
	release_some(mount, &call);
	call.held_files = atomic_long_read(&deferred->count);
	call.held_bytes = atomic64_read(&deferred->bytes);
	return copy_to_user(argument, &call, sizeof(call)) ? -EFAULT : 0;
}

int qufs_deferred_adopt(struct qufs_mount *mount, const s32 __user *argument)
{
	struct path path;
	s32 fd;
	const int error = get_user(fd, argument) ?: qufs_path_of_fd(fd, &path);

	if (error)
		return error;
	ihold(d_inode(path.dentry));
	qufs_deferred_put(mount, d_inode(path.dentry));
	path_put(&path);
	return 0;
}
