// SPDX-License-Identifier: GPL-2.0-only
/* The daemon's end of the channel. uapi/qufs/upcall.h specifies each call. */
#include "upcall.h"

#include <linux/miscdevice.h>
#include <linux/module.h>
#include <linux/poll.h>
#include <linux/slab.h>

#include <qufs/served.h>

#include "capture/spool.h"
#include "capture/stray.h"
#include "netlink.h"
#include "resolve/rules.h"
#include "seal/seal.h"
#include "vfs/file.h"

struct connection {
	struct mutex attach_lock;
	struct qufs_channel *channel; /* set once */
};

/* A descriptor that is installed only after the daemon has been told its number. */
struct gift {
	int fd;
	struct file *file;
};

static int gift_prepare(struct gift *gift, struct vfsmount *mnt, struct dentry *dentry)
{
	const struct path path = { .mnt = mnt, .dentry = dentry };
	struct file *file;
	int fd;

	if (!dentry)
		return 0;
	fd = get_unused_fd_flags(O_CLOEXEC);
	if (fd < 0)
		return fd;
	file = dentry_open(&path, O_PATH, current_cred());
	if (IS_ERR(file)) {
		put_unused_fd(fd);
		return PTR_ERR(file);
	}
	*gift = (struct gift){ .fd = fd, .file = file };
	return 0;
}

static void gift_settle(struct gift *gift, int error)
{
	if (!gift->file)
		return;
	if (!error) {
		fd_install(gift->fd, gift->file);
		return;
	}
	put_unused_fd(gift->fd);
	fput(gift->file);
}

static int attach_to(struct connection *connection, struct qufs_mount *mount,
		     struct qufs_attach __user *argument)
{
	struct gift root = { .fd = -1 };
	int error;

	error = gift_prepare(&root, mount->daemon_lower, mount->lower.dentry);
	if (!error)
		error = put_user(root.fd, &argument->lower_fd);
	if (!error)
		error = qufs_channel_attach(mount->channel);
	gift_settle(&root, error);
	if (error)
		return error;
	kref_get(&mount->channel->references);
	smp_store_release(&connection->channel, mount->channel);
	qufs_announce(mount, QUFS_EVENT_DAEMON_STARTED);
	return 0;
}

static int attach(struct connection *connection, struct qufs_attach __user *argument)
{
	struct qufs_attach wire;
	struct file *file;
	int error;

	if (!capable(CAP_SYS_ADMIN))
		return -EPERM;
	if (copy_from_user(&wire, argument, sizeof(wire)))
		return -EFAULT;
	if (wire.version != QUFS_PROTOCOL_VERSION || wire.reserved)
		return -EPROTO;
	file = fget_raw(wire.mount_fd);
	if (!file)
		return -EBADF;
	mutex_lock(&connection->attach_lock);
	if (file->f_path.dentry->d_sb->s_type != &qufs_type)
		error = -EMEDIUMTYPE;
	else if (connection->channel)
		error = -EISCONN;
	else
		error = attach_to(connection, qufs_mount(file->f_path.dentry->d_sb), argument);
	mutex_unlock(&connection->attach_lock);
	fput(file);
	return error;
}

static int load_rules(struct qufs_mount *mount, const struct qufs_rule_table __user *argument)
{
	struct qufs_rule_table wire;
	int error;

	if (copy_from_user(&wire, argument, sizeof(wire)))
		return -EFAULT;
	mutex_lock(&mount->channel->setup_lock);
	error = qufs_rules_load(mount, &wire);
	mutex_unlock(&mount->channel->setup_lock);
	return error;
}

static int configure_spool(struct qufs_mount *mount, void __user *argument)
{
	int error;

	mutex_lock(&mount->channel->setup_lock);
	error = qufs_spool_configure(mount, argument);
	mutex_unlock(&mount->channel->setup_lock);
	return error;
}

static int copy_request(const struct qufs_upcall *upcall, const struct qufs_next *next)
{
	const struct group_info *groups = upcall->caller.groups;
	u32 __user *to = u64_to_user_ptr(next->groups);

	for (int i = 0; i < groups->ngroups; i++) {
		if (put_user(from_kgid(&init_user_ns, groups->gid[i]), to + i))
			return -EFAULT;
	}
	if (copy_to_user(u64_to_user_ptr(next->request), &upcall->wire, sizeof(upcall->wire)) ||
	    copy_to_user(u64_to_user_ptr(next->command), upcall->command,
			 upcall->wire.command_length))
		return -EFAULT;
	return 0;
}

static int next_request(struct qufs_mount *mount, const struct qufs_next __user *argument)
{
	struct gift directory = { .fd = -1 }, source = { .fd = -1 }, data = { .fd = -1 };
	struct qufs_upcall *upcall;
	struct qufs_next next;
	int error;

	if (copy_from_user(&next, argument, sizeof(next)))
		return -EFAULT;
	upcall = qufs_channel_take(mount->channel);
	if (!upcall)
		return -EAGAIN;
	error = gift_prepare(&directory, mount->daemon_lower, upcall->directory);
	if (!error)
		error = gift_prepare(&source, mount->daemon_lower, upcall->source);
	if (!error)
		error = gift_prepare(&data, upcall->edited.mnt, upcall->edited.dentry);
	upcall->wire.data_fd = data.fd;
	upcall->wire.directory_fd = directory.fd;
	upcall->wire.source_fd = source.fd;
	if (!error)
		error = copy_request(upcall, &next);
	gift_settle(&directory, error);
	gift_settle(&source, error);
	gift_settle(&data, error);
	if (error)
		qufs_upcall_finish(upcall, error == -ENOMEM ? error : -EIO);
	qufs_upcall_put(upcall);
	return error;
}

static int accept_merged(struct qufs_upcall *upcall, const struct qufs_reply *reply)
{
	s32 fd;

	if (reply->count != 1 || get_user(fd, (s32 __user *)u64_to_user_ptr(reply->data)) ||
	    qufs_path_of_fd(fd, &upcall->merged) || !d_is_reg(upcall->merged.dentry) ||
	    upcall->merged.dentry->d_sb->s_type == &qufs_type)
		return -EINVAL;
	return 0;
}

static int accept_reply(struct qufs_upcall *upcall, const struct qufs_reply *reply)
{
	struct qufs_mount *mount = upcall->mount;
	struct qufs_cached_answer *answer;
	void *output;

	switch (upcall->wire.type) {
	case QUFS_REQUEST_RESOLVE:
		answer = qufs_answers_accept(mount, upcall, reply);
		if (IS_ERR(answer))
			return PTR_ERR(answer);
		upcall->answer = answer;
		return 0;
	case QUFS_REQUEST_EDIT:
		return qufs_cache_epoch(&mount->cache) == upcall->epoch ? 0 : -ESTALE;
	case QUFS_REQUEST_MERGE:
		return accept_merged(upcall, reply);
	case QUFS_REQUEST_COMMAND:
	case QUFS_REQUEST_SERVED_LOOKUP:
	case QUFS_REQUEST_SERVED_LIST:
	case QUFS_REQUEST_SERVED_READ:
		if (reply->count > QUFS_COMMAND_REPLY_MAX)
			return -EINVAL;
		output = vmemdup_user(u64_to_user_ptr(reply->data), reply->count);
		if (IS_ERR(output))
			return PTR_ERR(output);
		upcall->output = output;
		upcall->output_length = reply->count;
		return 0;
	default:
		return 0;
	}
}

static int reply_to_request(struct qufs_channel *channel, const struct qufs_reply __user *argument)
{
	struct qufs_upcall *upcall;
	struct qufs_reply reply;
	int error = 0;
	int result;

	if (copy_from_user(&reply, argument, sizeof(reply)))
		return -EFAULT;
	upcall = qufs_channel_claim(channel, reply.id);
	if (!upcall)
		return -ENOENT;
	/* From ERESTARTSYS up, errnos are the kernel's own. */
	if (reply.error >= ERESTARTSYS)
		error = -EINVAL;
	else if (!reply.error)
		error = accept_reply(upcall, &reply);
	result = error ?: -(int)reply.error;
	qufs_upcall_finish(upcall, error == -EINVAL || error == -EFAULT ? -EIO : result);
	qufs_upcall_put(upcall);
	return error == -ESTALE ? 0 : error;
}

static int forget(struct qufs_mount *mount, const s32 __user *argument)
{
	struct path source;
	s32 fd;
	const int error = get_user(fd, argument) ?: qufs_path_of_fd(fd, &source);

	if (error)
		return error;
	qufs_cache_forget(&mount->cache, source.dentry);
	path_put(&source);
	return 0;
}

static int configure_caching(struct qufs_mount *mount, const struct qufs_caching __user *argument)
{
	struct qufs_caching wire;
	int error;

	if (copy_from_user(&wire, argument, sizeof(wire)))
		return -EFAULT;
	mutex_lock(&mount->channel->setup_lock);
	error = wire.copies_fd == -1 ? 0 : qufs_copies_configure(mount, wire.copies_fd);
	mutex_unlock(&mount->channel->setup_lock);
	return error ?: qufs_notices_configure(&mount->notices, wire.notices);
}

static int serve(struct qufs_mount *mount, unsigned int command, void __user *argument)
{
	u32 fields;

	switch (command) {
	case QUFS_IOC_LOAD_RULES:
		return load_rules(mount, argument);
	case QUFS_IOC_NEXT:
		return next_request(mount, argument);
	case QUFS_IOC_REPLY:
		return reply_to_request(mount->channel, argument);
	case QUFS_IOC_EXTEND:
		return 0;
	case QUFS_IOC_INVALIDATE:
		if (get_user(fields, (u32 __user *)argument))
			return -EFAULT;
		qufs_cache_invalidate(&mount->cache, fields);
		return 0;
	case QUFS_IOC_PRUNE:
		qufs_cache_prune(&mount->cache);
		return 0;
	case QUFS_IOC_FORGET:
		return forget(mount, argument);
	case QUFS_IOC_CACHING:
		return configure_caching(mount, argument);
	case QUFS_IOC_NOTICES:
		return qufs_notices_take(&mount->notices, argument);
	case QUFS_IOC_SPOOL:
		return configure_spool(mount, argument);
	case QUFS_IOC_FLUSH:
		return qufs_spool_flush(mount, argument);
	case QUFS_IOC_STRAY:
		return qufs_stray_drop(mount, argument);
	case QUFS_IOC_RELEASE:
		return qufs_deferred_release(mount, argument);
	case QUFS_IOC_DEFER:
		return qufs_deferred_adopt(mount, argument);
	case QUFS_IOC_SEAL:
		return qufs_seal_call(mount, argument);
	case QUFS_IOC_ANNOUNCE:
		qufs_announce(mount, QUFS_EVENT_NEWS);
		return 0;
	default:
		return -ENOTTY;
	}
}

static __poll_t readiness(struct qufs_channel *channel)
{
	if (READ_ONCE(channel->shut_down))
		return EPOLLHUP;
	return list_empty_careful(&channel->queued) ? 0 : EPOLLIN | EPOLLRDNORM;
}

static long device_ioctl(struct file *file, unsigned int command, unsigned long argument)
{
	struct connection *connection = file->private_data;
	struct qufs_channel *channel = smp_load_acquire(&connection->channel);
	int error;

	if (command == QUFS_IOC_ATTACH)
		return attach(connection, (void __user *)argument);
	if (!channel)
		return -ENOTCONN;
	for (;;) {
		qufs_channel_heard_from(channel, command == QUFS_IOC_EXTEND);
		down_read(&channel->mount_lock);
		error = channel->mount ? serve(channel->mount, command, (void __user *)argument) :
					 -ESHUTDOWN;
		up_read(&channel->mount_lock);
		if (command != QUFS_IOC_NEXT || error != -EAGAIN || file->f_flags & O_NONBLOCK)
			return error;
		error = wait_event_interruptible_exclusive(channel->changed, readiness(channel));
		if (error)
			return error;
	}
}

static __poll_t device_poll(struct file *file, poll_table *table)
{
	struct connection *connection = file->private_data;
	struct qufs_channel *channel = smp_load_acquire(&connection->channel);

	if (!channel)
		return EPOLLERR;
	poll_wait(file, &channel->changed, table);
	qufs_channel_heard_from(channel, false);
	return readiness(channel);
}

static int device_open(struct inode *inode, struct file *file)
{
	struct connection *connection = kzalloc(sizeof(*connection), GFP_KERNEL);

	if (!connection)
		return -ENOMEM;
	mutex_init(&connection->attach_lock);
	file->private_data = connection;
	return nonseekable_open(inode, file);
}

static int device_release(struct inode *inode, struct file *file)
{
	struct connection *connection = file->private_data;
	struct qufs_channel *channel = connection->channel;

	if (channel) {
		down_read(&channel->mount_lock);
		if (channel->mount) {
			qufs_cache_invalidate(&channel->mount->cache, QUFS_FIELDS_MACHINE);
			qufs_announce(channel->mount, QUFS_EVENT_DAEMON_STOPPED);
		}
		up_read(&channel->mount_lock);
		qufs_channel_detach(channel);
		qufs_channel_put(channel);
	}
	kfree(connection);
	return 0;
}

static const struct file_operations device_operations = {
	.owner = THIS_MODULE,
	.open = device_open,
	.release = device_release,
	.poll = device_poll,
	.unlocked_ioctl = device_ioctl,
	.compat_ioctl = compat_ptr_ioctl,
};

static struct miscdevice device = {
	.minor = MISC_DYNAMIC_MINOR,
	.name = "qufs",
	.fops = &device_operations,
	.mode = 0600,
};

int __init qufs_device_init(void)
{
	return misc_register(&device);
}

void qufs_device_exit(void)
{
	misc_deregister(&device);
}
