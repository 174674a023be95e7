/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Requests to the daemon, and the channel that carries them.
 *
 * The daemon's open device must not keep the mount busy, so the channel is
 * counted apart from the mount and may outlive it. Whatever the daemon does to
 * the mount, it does under mount_lock; unmounting takes that lock and clears
 * ->mount.
 */
#ifndef QUFS_UPCALL_H
#define QUFS_UPCALL_H

#include <linux/kref.h>

#include "latency.h"
#include "resolve/source.h"

/* How often a request is made when the rules or the context keep changing under it. */
#define QUFS_UPCALL_ATTEMPTS 16

struct qufs_channel {
	struct kref references;
	struct rw_semaphore mount_lock;
	struct qufs_mount *mount;
	struct mutex setup_lock;

	spinlock_t lock; /* covers the rest */
	struct list_head queued;
	struct list_head taken;
	wait_queue_head_t changed; /* a request came, the mount went or the daemon left */
	struct pid *daemon; /* NULL for none */
	bool unresponsive;
	bool shut_down;
	unsigned long extended_jiffies;
	u64 last_id;
	u64 upcalls;
	u64 failures;
	struct qufs_latencies latencies;
};

struct qufs_upcall {
	struct list_head link; /* in queued or taken, or empty */
	refcount_t references;
	struct qufs_mount *mount;
	struct completion done;
	unsigned long queued_jiffies;
	struct qufs_caller caller;
	struct dentry *directory;
	struct dentry *source;
	u8 view;
	u64 epoch;
	void *command;
	struct path edited; /* MERGE */

	int error;
	struct qufs_cached_answer *answer;
	struct path merged;
	void *output;
	u32 output_length;

	struct qufs_request wire;
};

struct qufs_channel *qufs_channel_create(struct qufs_mount *mount);
void qufs_channel_put(struct qufs_channel *channel);
/* Ends the daemon, and gives it a few seconds to let go of the lower. */
void qufs_channel_shut_down(struct qufs_channel *channel);

/* The daemon's side. */
int qufs_channel_attach(struct qufs_channel *channel);
void qufs_channel_detach(struct qufs_channel *channel);
void qufs_channel_heard_from(struct qufs_channel *channel, bool extend);
/* These return a reference, or NULL. */
struct qufs_upcall *qufs_channel_take(struct qufs_channel *channel);
struct qufs_upcall *qufs_channel_claim(struct qufs_channel *channel, u64 id);
/* Does nothing to a request that has already timed out or been aborted. */
void qufs_upcall_finish(struct qufs_upcall *upcall, int error);

/* The caller's side. A request speaks for the task that creates it. */
struct qufs_upcall *qufs_upcall_create(struct qufs_mount *mount, u32 type, u32 flags);
void qufs_upcall_put(struct qufs_upcall *upcall);
void qufs_upcall_set_view(struct qufs_upcall *upcall, u8 view);
void qufs_upcall_set_name(struct qufs_upcall *upcall, struct dentry *directory,
			  const struct qstr *name, const struct qufs_source *source);
/* Fails with -ESTALE if the source has moved since it was classified. */
int qufs_upcall_set_source(struct qufs_upcall *upcall, const struct qufs_source *source);
/* Writes the path from the lower root into a buffer of QUFS_PATH_MAX bytes. */
int qufs_lower_write_path(const struct qufs_mount *mount, struct dentry *lower, char *buffer);
/* Waits for the reply, at most until the deadline. Hold no lower lock. */
int qufs_upcall_run(struct qufs_upcall *upcall);

int qufs_device_init(void);
void qufs_device_exit(void);

#endif
