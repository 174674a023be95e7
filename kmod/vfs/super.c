// SPDX-License-Identifier: GPL-2.0-only
/* A mount's life, and the operations on it as a whole. */
#include "mount.h"

#include <linux/memcontrol.h>
#include <linux/seq_file.h>
#include <linux/slab.h>
#include <linux/statfs.h>

#include "capture/spool.h"
#include "channel/netlink.h"
#include "channel/upcall.h"
#include "dentry.h"
#include "inode.h"
#include "nfs.h"
#include "resolve/rules.h"

struct qufs_mount *qufs_mount_create(void)
{
	struct qufs_mount *mount = kzalloc(sizeof(*mount), GFP_KERNEL);

	if (!mount)
		return NULL;
	if (qufs_cache_init(&mount->cache)) {
		kfree(mount);
		return NULL;
	}
	atomic_set(&mount->generation, 1);
	qufs_views_init(&mount->views);
	xa_init(&mount->devices);
	mutex_init(&mount->freeze_lock);
	mutex_init(&mount->notices.lock);
	mutex_init(&mount->seal_notices.lock);
	qufs_deferred_init(&mount->deferred);
	mount->channel = qufs_channel_create(mount);
	if (mount->channel)
		return mount;
	qufs_mount_destroy(mount);
	return NULL;
}

void qufs_mount_destroy(struct qufs_mount *mount)
{
	unsigned long key;
	void *device;

	qufs_deferred_destroy(&mount->deferred);
	qufs_spool_free(mount->spool);
	qufs_cache_destroy(&mount->cache);
	kvfree(mount->notices.bytes);
	kvfree(mount->seal_notices.bytes);
	kvfree(mount->poorer_reads);
	path_put(&mount->seals);
	path_put(&mount->copies);
	dput(mount->state);
	/* This also waits for the walks in RCU mode that may still see the mount. */
	if (mount->daemon_lower)
		kern_unmount(mount->daemon_lower);
	path_put(&mount->lower);
	xa_for_each(&mount->devices, key, device)
		free_anon_bdev(xa_to_value(device));
	xa_destroy(&mount->devices);
	qufs_rules_free(mount);
	if (mount->channel)
		qufs_channel_put(mount->channel);
	put_cred(mount->mounter);
	kfree(mount->options.cache);
	kfree(mount->options.store);
	kfree(mount->source);
	kfree(mount);
}

void qufs_kill_sb(struct super_block *sb)
{
	struct qufs_mount *mount = qufs_mount(sb);

	if (mount) {
		qufs_freeze_forget(sb);
		qufs_spool_close(mount);
		qufs_channel_shut_down(mount->channel);
		qufs_announce(mount, QUFS_EVENT_UNMOUNTED);
	}
	kill_anon_super(sb);
	if (mount)
		qufs_mount_destroy(mount);
}

static struct file *open_as(const struct cred *opener, const struct path *path, int flags,
			    struct file *upper)
{
	const struct cred *caller = override_creds(opener);
	struct file *file = upper ? qufs_open_backing(upper, flags, path, opener) :
				    dentry_open(path, flags, opener);

	revert_creds(caller);
	return file;
}

/*
 * Security modules have judged the caller by the upper path, and would refuse a
 * confined one the lower path. A network file system is different: it does its
 * I/O as whoever opened the file, which has to be the caller for a stored one.
 * What the module reads for itself there, it may also read as the owner.
 */
struct file *qufs_mount_open(struct qufs_mount *mount, const struct path *path, int flags,
			     struct file *upper)
{
	const bool generated = upper && qufs_inode(file_inode(upper))->generated;
	struct inode *inode = d_inode(path->dentry);
	const struct cred *owner;
	struct file *file;

	if (likely(!(path->dentry->d_flags & DCACHE_OP_REVALIDATE)) || generated)
		return open_as(mount->mounter, path, flags, upper);
	if (upper)
		return open_as(current_cred(), path, flags, upper);
	/* Before version 4, an open checks nothing, and it is the reads that would fail. */
	if ((flags & O_ACCMODE) != O_RDONLY ||
	    inode_permission(&nop_mnt_idmap, inode, MAY_READ) != -EACCES) {
		file = open_as(current_cred(), path, flags, NULL);
	} else {
		owner = qufs_reader_get(mount, inode);
		if (!owner)
			return ERR_PTR(-ENOMEM);
		file = open_as(owner, path, flags, NULL);
		qufs_reader_put(mount, owner);
	}
	return file == ERR_PTR(-EOPENSTALE) ? ERR_PTR(-ESTALE) : file;
}

int qufs_path_of_fd(int fd, struct path *path)
{
	struct file *file = fget_raw(fd);

	if (!file)
		return -EBADF;
	*path = file->f_path;
	path_get(path);
	fput(file);
	return 0;
}

int qufs_directory_of_fd(int fd, struct path *directory)
{
	struct path path;
	int error = qufs_path_of_fd(fd, &path);

	if (error)
		return error;
	if (!d_can_lookup(path.dentry))
		error = -ENOTDIR;
	else if (path.dentry->d_sb->s_type == &qufs_type || is_idmapped_mnt(path.mnt))
		error = -EMEDIUMTYPE;
	if (error)
		path_put(&path);
	else
		*directory = path;
	return error;
}

/* Replaces a lower st_dev with ours for that subvolume and view. */
int qufs_mount_map_device(struct qufs_mount *mount, u8 view, dev_t *device)
{
	const unsigned long subvolume = *device == mount->lower_device ? 0 : *device;
	const unsigned long key = subvolume * (U8_MAX + 1) + view;
	void *entry = key ? xa_load(&mount->devices, key) : xa_mk_value(mount->sb->s_dev);
	int error;

	if (entry) {
		*device = xa_to_value(entry);
		return 0;
	}
	error = get_anon_bdev(device);
	if (error)
		return error;
	entry = xa_cmpxchg(&mount->devices, key, NULL, xa_mk_value(*device), GFP_KERNEL);
	if (entry) {
		free_anon_bdev(*device);
		*device = xa_to_value(entry);
	}
	return xa_err(entry);
}

void qufs_mount_show_options(const struct qufs_mount *mount, struct seq_file *out)
{
	seq_show_option(out, "history", mount->options.history ? "on" : "off");
	if (mount->options.layer)
		seq_puts(out, ",layer");
	if (mount->options.admin_views)
		seq_show_option(out, "views", "admin");
	if (mount->options.strict)
		seq_show_option(out, "durability", "strict");
	if (mount->options.store)
		seq_show_option(out, "store", mount->options.store);
	if (mount->options.cache)
		seq_show_option(out, "cache", mount->options.cache);
}

static int show_options(struct seq_file *out, struct dentry *root)
{
	qufs_mount_show_options(qufs_mount(root->d_sb), out);
	return 0;
}

static int statfs(struct dentry *dentry, struct kstatfs *result)
{
	const struct path lower = qufs_lower_path(dentry);
	const int error = vfs_statfs(&lower, result);

	result->f_type = QUFS_SUPER_MAGIC;
	return error;
}

static int sync_fs(struct super_block *sb, int wait)
{
	struct qufs_mount *mount = qufs_mount(sb);
	struct super_block *lower = qufs_mount_lower_sb(mount);
	int error, earlier;

	if (!wait)
		return 0;
	/* Freezing has synced the spool, and the writer would now wait for a thaw. */
	if (lower->s_writers.frozen == SB_UNFROZEN) {
		qufs_deferred_drain(&mount->deferred);
		error = qufs_spool_sync(mount);
		if (error)
			return error;
	}
	down_read(&lower->s_umount);
	error = sync_filesystem(lower);
	up_read(&lower->s_umount);
	/* syncfs() reports a failed writeback from the superblock that it was called on. */
	earlier = errseq_check_and_advance(&lower->s_wb_err, &mount->lower_writeback_error);
	if (earlier)
		errseq_set(&sb->s_wb_err, earlier);
	return error;
}

/* Answers and removed files are no cgroup's, so only pressure on the whole machine takes them. */
static long count_cached(struct super_block *sb, struct shrink_control *control)
{
	const struct qufs_mount *mount = qufs_mount(sb);

	if (control->memcg && parent_mem_cgroup(control->memcg))
		return 0;
	return READ_ONCE(mount->cache.count) + atomic_long_read(&mount->deferred.count);
}

static long free_cached(struct super_block *sb, struct shrink_control *control)
{
	qufs_deferred_shrink(&qufs_mount(sb)->deferred, control->nr_to_scan);
	return qufs_cache_shrink(&qufs_mount(sb)->cache, control->nr_to_scan);
}

const struct super_operations qufs_super_operations = {
	.alloc_inode = qufs_inode_allocate,
	.free_inode = qufs_inode_free,
	.drop_inode = generic_delete_inode,
	.evict_inode = qufs_inode_evict,
	.statfs = statfs,
	.sync_fs = sync_fs,
	.freeze_super = qufs_freeze,
	.thaw_super = qufs_thaw,
	.show_options = show_options,
	.nr_cached_objects = count_cached,
	.free_cached_objects = free_cached,
};
