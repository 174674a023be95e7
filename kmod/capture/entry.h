/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * A record in memory. Its parts are added in the order in which they are
 * stored, except the handle, which a new file has only after the change.
 */
#ifndef QUFS_ENTRY_H
#define QUFS_ENTRY_H

#include <qufs/spool.h>

#include "mount.h"

struct qufs_entry {
	struct list_head link;
	struct dentry *lower; /* what it is about, until it is closed; not counted */
	bool awaited; /* its change is not made unless it gets to the disk */
	struct qufs_record record __aligned(QUFS_RECORD_ALIGNMENT);
	u8 parts[];
};

/* With room for the handle and @bytes more. NULL if there is no memory. */
struct qufs_entry *qufs_entry_create(enum qufs_record_type type, size_t bytes);

/*
 * An entry about @lower as it is now, with its path if it has one. @other is a
 * second lower name, or NULL. Hold the spool's paths_lock. May fail with -ENOMEM.
 */
struct qufs_entry *qufs_entry_describe(struct qufs_mount *mount, enum qufs_record_type type,
				       struct dentry *lower, struct dentry *other, bool named);

/* Notes the state that @lower has now. */
void qufs_entry_observe(struct qufs_entry *entry, struct dentry *lower);

/* Where the parts start until the entry is closed: its path, or its data if it has no paths. */
u8 *qufs_entry_data(struct qufs_entry *entry);

/* Completes an entry after the change, and moves it to the end of @entries. */
void qufs_entry_close(struct qufs_entry *entry, struct list_head *entries);

/* Makes a closed SAVED into the UNSAVED of its range. Returns how much shorter that is. */
u32 qufs_entry_drop_data(struct qufs_entry *entry);

void qufs_entries_free(struct list_head *entries);

static inline struct qufs_record_time qufs_encode_time(struct timespec64 time)
{
	return (struct qufs_record_time){ .seconds = cpu_to_le64(time.tv_sec),
					  .nanoseconds = cpu_to_le32(time.tv_nsec) };
}

static inline void qufs_entry_flag(struct qufs_entry *entry, u16 flags)
{
	entry->record.flags |= cpu_to_le16(flags);
}

static inline bool qufs_entry_is(const struct qufs_entry *entry, enum qufs_record_type type)
{
	return entry->record.type == cpu_to_le16(type);
}

#endif
