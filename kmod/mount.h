/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * One mount of qufs.
 *
 * "Upper" objects are qufs's own and "lower" ones belong to the file system
 * underneath. Locks nest in this order:
 *
 *	upper VFS locks -> an upcall -> stems->lock -> lower VFS locks
 *	upper VFS locks -> spool->paths_lock -> lower VFS locks -> mmap_lock
 *	mmap_lock -> editing->lock -> spool->lock
 *	channel->mount_lock -> cache->lock -> d_lock
 *
 * so nothing waits for the daemon while it holds a lower lock.
 */
#ifndef QUFS_MOUNT_H
#define QUFS_MOUNT_H

#include "compat/compat.h"

#include <qufs/upcall.h>

#include "channel/notice.h"
#include "reclaim/deferred.h"
#include "resolve/cache.h"
#include "resolve/views.h"

struct qufs_options {
	bool history;
	bool admin_views; /* views=admin */
	bool layer; /* it is the upper of an overlayfs mount */
	bool strict; /* durability=strict */
	char *cache;
	char *store;
};

struct qufs_spool;

struct qufs_mount {
	struct path lower;
	/* Moves on whenever a cached name may have come under another rule. Never 0. */
	atomic_t generation;
	struct qufs_rules __rcu *rules; /* NULL until the daemon first loads them */
	const struct cred *mounter;
	/* A copy of the lower mount with nothing mounted on it, so no path leads back to qufs. */
	struct vfsmount *daemon_lower;
	struct qufs_channel *channel;
	struct qufs_spool *spool;
	struct super_block *sb;
	dev_t device; /* of @sb */
	char *source;
	struct qufs_options options;
	struct qufs_views views;
	struct qufs_cache cache;
	struct qufs_notices notices;
	struct qufs_deferred deferred;
	struct path copies; /* set once, the dentry last */
	struct path seals; /* likewise */
	struct qufs_notices seal_notices;
	u64 *poorer_reads; /* see resolve/poorer.h */
	bool nfs; /* the lower is */
	atomic64_t last_anchor;
	struct dentry *state; /* the lower's QUFS_STATE_DIRECTORY; may be negative */
	dev_t lower_device; /* st_dev of the lower root */
	struct xarray devices; /* our st_dev for each other subvolume, and for each view */
	errseq_t lower_writeback_error;
	struct mutex freeze_lock;
	bool frozen;
};

static inline struct qufs_mount *qufs_mount(const struct super_block *sb)
{
	return sb->s_fs_info;
}

static inline u32 qufs_mount_generation(const struct qufs_mount *mount)
{
	return atomic_read_acquire(&mount->generation);
}

static inline void qufs_mount_next_generation(struct qufs_mount *mount)
{
	while (atomic_inc_return(&mount->generation) == 0)
		;
}

static inline struct super_block *qufs_mount_lower_sb(const struct qufs_mount *mount)
{
	return mount->lower.dentry->d_sb;
}

/* Whether the current task may name a view. */
static inline bool qufs_mount_offers_views(const struct qufs_mount *mount)
{
	return !mount->options.admin_views || ns_capable_noaudit(&init_user_ns, CAP_SYS_ADMIN);
}

/* overlayfs looks its callers' names up as root, so it gets none below the root of a layer. */
static inline bool qufs_mount_offers_served_view(const struct dentry *view)
{
	const struct qufs_mount *mount = view->d_sb->s_fs_info;

	return qufs_mount_offers_views(mount) &&
	       (!mount->options.layer || IS_ROOT(view->d_parent) ||
		current_cred() == current_real_cred());
}

struct seq_file;

extern struct file_system_type qufs_type;
extern const struct super_operations qufs_super_operations;

struct qufs_mount *qufs_mount_create(void);
void qufs_mount_destroy(struct qufs_mount *mount);
void qufs_mount_show_options(const struct qufs_mount *mount, struct seq_file *out);
int qufs_mount_map_device(struct qufs_mount *mount, u8 view, dev_t *device);
/* Opens a lower file, to back the regular file @upper unless that is NULL. */
struct file *qufs_mount_open(struct qufs_mount *mount, const struct path *path, int flags,
			     struct file *upper);
/* These hold what the daemon's @fd is open on. The second takes no directory of a qufs mount. */
int qufs_path_of_fd(int fd, struct path *path);
int qufs_directory_of_fd(int fd, struct path *directory);
void qufs_kill_sb(struct super_block *sb);

int qufs_freeze(QUFS_FREEZE_PARAMETERS(sb));
int qufs_thaw(QUFS_FREEZE_PARAMETERS(sb));
void qufs_freeze_forget(struct super_block *sb);

#endif
