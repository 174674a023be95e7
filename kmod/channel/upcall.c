// SPDX-License-Identifier: GPL-2.0-only
#include "upcall.h"

#include <linux/poll.h>
#include <linux/slab.h>

#include <qufs/names.h>

#include "netlink.h"
#include "trace.h"
#include "vfs/dentry.h"

#define SHUTDOWN_WAIT_MS 4000

struct qufs_channel *qufs_channel_create(struct qufs_mount *mount)
{
	struct qufs_channel *channel = kzalloc(sizeof(*channel), GFP_KERNEL);

	if (!channel)
		return NULL;
	kref_init(&channel->references);
	init_rwsem(&channel->mount_lock);
	mutex_init(&channel->setup_lock);
	spin_lock_init(&channel->lock);
	INIT_LIST_HEAD(&channel->queued);
	INIT_LIST_HEAD(&channel->taken);
	init_waitqueue_head(&channel->changed);
	channel->mount = mount;
	channel->extended_jiffies = jiffies;
	qufs_latencies_init(&channel->latencies);
	return channel;
}

static void free_channel(struct kref *references)
{
	kfree(container_of(references, struct qufs_channel, references));
}

void qufs_channel_put(struct qufs_channel *channel)
{
	kref_put(&channel->references, free_channel);
}

void qufs_channel_shut_down(struct qufs_channel *channel)
{
	down_write(&channel->mount_lock);
	channel->mount = NULL;
	up_write(&channel->mount_lock);

	WRITE_ONCE(channel->shut_down, true);
	wake_up_all(&channel->changed);
	/* The last reference to a mount may be its daemon's own, which cannot wait for itself. */
	if (READ_ONCE(channel->daemon) != task_tgid(current) && !READ_ONCE(channel->unresponsive))
		wait_event_timeout(channel->changed, !READ_ONCE(channel->daemon),
				   msecs_to_jiffies(SHUTDOWN_WAIT_MS));
}

int qufs_channel_attach(struct qufs_channel *channel)
{
	int error = -EBUSY;

	spin_lock(&channel->lock);
	if (!channel->daemon) {
		channel->daemon = get_pid(task_tgid(current));
		channel->unresponsive = false;
		error = 0;
	}
	spin_unlock(&channel->lock);
	return error;
}

static void finish_locked(struct qufs_upcall *upcall, int error)
{
	if (completion_done(&upcall->done))
		return;
	list_del_init(&upcall->link);
	upcall->error = error;
	complete_all(&upcall->done);
}

static void abort_all(struct qufs_channel *channel, int error)
{
	struct qufs_upcall *upcall, *next;

	list_splice_init(&channel->queued, &channel->taken);
	list_for_each_entry_safe(upcall, next, &channel->taken, link) {
		channel->failures += upcall->wire.type != QUFS_REQUEST_COMMAND;
		finish_locked(upcall, error);
	}
}

void qufs_channel_detach(struct qufs_channel *channel)
{
	spin_lock(&channel->lock);
	put_pid(channel->daemon);
	WRITE_ONCE(channel->daemon, NULL);
	abort_all(channel, -ENOTCONN);
	spin_unlock(&channel->lock);
	wake_up_all(&channel->changed);
}

void qufs_channel_heard_from(struct qufs_channel *channel, bool extend)
{
	spin_lock(&channel->lock);
	channel->unresponsive = false;
	if (extend)
		channel->extended_jiffies = jiffies;
	spin_unlock(&channel->lock);
}

static long jiffies_left(const struct qufs_channel *channel, const struct qufs_upcall *upcall)
{
	const unsigned long now = jiffies;
	const unsigned long age =
		min(now - upcall->queued_jiffies, now - channel->extended_jiffies);
	const unsigned long allowed = msecs_to_jiffies(QUFS_DEADLINE_MS);

	return age < allowed ? allowed - age : 0;
}

struct qufs_upcall *qufs_channel_take(struct qufs_channel *channel)
{
	struct qufs_upcall *upcall;

	spin_lock(&channel->lock);
	upcall = list_first_entry_or_null(&channel->queued, struct qufs_upcall, link);
	if (upcall) {
		list_move_tail(&upcall->link, &channel->taken);
		refcount_inc(&upcall->references);
		upcall->wire.deadline_ms = jiffies_to_msecs(jiffies_left(channel, upcall));
		upcall->wire.epoch = upcall->epoch;
	}
	spin_unlock(&channel->lock);
	return upcall;
}

struct qufs_upcall *qufs_channel_claim(struct qufs_channel *channel, u64 id)
{
	struct qufs_upcall *upcall, *found = NULL;

	spin_lock(&channel->lock);
	list_for_each_entry(upcall, &channel->taken, link) {
		if (upcall->wire.id == id) {
			found = upcall;
			list_del_init(&found->link);
			refcount_inc(&found->references);
			break;
		}
	}
	spin_unlock(&channel->lock);
	return found;
}

void qufs_upcall_finish(struct qufs_upcall *upcall, int error)
{
	struct qufs_channel *channel = upcall->mount->channel;

	spin_lock(&channel->lock);
	finish_locked(upcall, error);
	spin_unlock(&channel->lock);
}

struct qufs_upcall *qufs_upcall_create(struct qufs_mount *mount, u32 type, u32 flags)
{
	struct qufs_upcall *upcall = kvzalloc(sizeof(*upcall), GFP_KERNEL);

	if (!upcall)
		return ERR_PTR(-ENOMEM);
	INIT_LIST_HEAD(&upcall->link);
	refcount_set(&upcall->references, 1);
	init_completion(&upcall->done);
	upcall->mount = mount;
	/* Before the request is filled in, so that it covers the rule that the request names. */
	upcall->epoch = qufs_cache_epoch(&mount->cache);
	upcall->wire.type = type;
	upcall->wire.flags = flags;
	qufs_caller_capture(&upcall->caller, &upcall->wire.caller);
	return upcall;
}

void qufs_upcall_put(struct qufs_upcall *upcall)
{
	if (!refcount_dec_and_test(&upcall->references))
		return;
	qufs_answer_put(upcall->answer);
	path_put(&upcall->merged);
	path_put(&upcall->edited);
	dput(upcall->source);
	dput(upcall->directory);
	qufs_caller_release(&upcall->caller);
	kvfree(upcall->command);
	kvfree(upcall->output);
	kvfree(upcall);
}

int qufs_lower_write_path(const struct qufs_mount *mount, struct dentry *lower, char *buffer)
{
	const char *path = qufs_lower_spell(mount, lower, buffer, QUFS_PATH_MAX);

	if (IS_ERR(path)) {
		buffer[0] = '\0';
		return PTR_ERR(path);
	}
	memmove(buffer, path, strlen(path) + 1);
	return 0;
}

void qufs_upcall_set_view(struct qufs_upcall *upcall, u8 view)
{
	upcall->view = view;
	memcpy(upcall->wire.view, upcall->mount->views.words[view].name, sizeof(upcall->wire.view));
}

void qufs_upcall_set_name(struct qufs_upcall *upcall, struct dentry *directory,
			  const struct qstr *name, const struct qufs_source *source)
{
	qufs_upcall_set_view(upcall, source->view);
	upcall->directory = dget(directory);
	upcall->source = dget(source->lower);
	upcall->wire.rule = source->rule;
	if (source->in_container)
		upcall->wire.flags |= QUFS_REQUEST_IN_CONTAINER;
	if (source->lower && d_is_reg(source->lower) &&
	    inode_is_open_for_write(d_inode(source->lower)))
		upcall->wire.flags |= QUFS_REQUEST_WRITING;
	memcpy(upcall->wire.name, name->name, min_t(u32, name->len, QUFS_NAME_MAX));
	/* It is only for messages, which can do without it. */
	qufs_lower_write_path(upcall->mount, directory, upcall->wire.path);
}

int qufs_upcall_set_source(struct qufs_upcall *upcall, const struct qufs_source *source)
{
	struct qufs_source now = *source;
	struct name_snapshot name;
	struct dentry *directory = qufs_locate(source->lower, &name);
	bool moved;

	if (d_is_dir(source->lower))
		moved = !qufs_name_is_container(name.name.name, name.name.len);
	else
		moved = qufs_source_classify_name(upcall->mount, directory, &name.name,
						  source->view, &now) <= 0;
	qufs_upcall_set_name(upcall, directory, &name.name, source);
	release_dentry_name_snapshot(&name);
	dput(directory);
	return moved || now.rule != source->rule ? -ESTALE : 0;
}

static int enqueue(struct qufs_channel *channel, struct qufs_upcall *upcall)
{
	if (!channel->daemon)
		return -ENOTCONN;
	if (channel->unresponsive)
		return -ETIMEDOUT;
	upcall->wire.id = ++channel->last_id;
	upcall->queued_jiffies = jiffies;
	channel->upcalls += upcall->wire.type != QUFS_REQUEST_COMMAND;
	list_add_tail(&upcall->link, &channel->queued);
	trace_qufs_upcall_start(upcall->mount, upcall->wire.id, upcall->wire.type);
	wake_up_interruptible_poll(&channel->changed, EPOLLIN);
	return 0;
}

static void give_up_on_daemon(struct qufs_channel *channel, struct qufs_upcall *upcall)
{
	pr_warn_ratelimited("%s: the daemon has not answered in %u ms\n", upcall->mount->source,
			    QUFS_DEADLINE_MS);
	channel->unresponsive = true;
	qufs_announce(upcall->mount, QUFS_EVENT_DAEMON_UNRESPONSIVE);
	abort_all(channel, -ETIMEDOUT);
	finish_locked(upcall, -ETIMEDOUT);
}

static long wait_for_reply(struct qufs_upcall *upcall, long timeout)
{
	/* The daemon keeps rules for both paths until it hears how a rename ended. */
	if (upcall->wire.type == QUFS_REQUEST_MOVE || upcall->wire.type == QUFS_REQUEST_MOVED)
		return wait_for_completion_timeout(&upcall->done, timeout);
	return wait_for_completion_killable_timeout(&upcall->done, timeout);
}

static void await(struct qufs_channel *channel, struct qufs_upcall *upcall)
{
	const u64 start_ns = ktime_get_ns();
	u64 waited_ns;

	while (!completion_done(&upcall->done)) {
		long left = jiffies_left(channel, upcall);

		if (!left) {
			give_up_on_daemon(channel, upcall);
			break;
		}
		spin_unlock(&channel->lock);
		left = wait_for_reply(upcall, left);
		spin_lock(&channel->lock);
		if (left < 0)
			finish_locked(upcall, -EINTR);
	}
	waited_ns = ktime_get_ns() - start_ns;
	qufs_latencies_add(&channel->latencies, upcall->wire.type, waited_ns);
	trace_qufs_upcall_end(upcall->mount, upcall->wire.id, upcall->wire.type, upcall->error,
			      waited_ns);
}

int qufs_upcall_run(struct qufs_upcall *upcall)
{
	struct qufs_channel *channel = upcall->mount->channel;
	int error;

	spin_lock(&channel->lock);
	error = enqueue(channel, upcall);
	if (!error)
		await(channel, upcall);
	spin_unlock(&channel->lock);
	return error ?: upcall->error;
}
