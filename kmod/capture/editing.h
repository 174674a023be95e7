/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Edits: the span from a file's first writer opening it to the last one closing
 * and unmapping it. An edit saves each of the file's old pages once.
 *
 * The upper inode's lock orders BEGIN and END with the file's other records,
 * since the VFS holds it for every change to a name or an attribute. Writes do
 * not take it. They are counted, and an edit is cut only while there are none.
 */
#ifndef QUFS_EDITING_H
#define QUFS_EDITING_H

#include "ranges.h"
#include "save.h"
#include "vfs/inode.h"

/* A file has one from its first writer until its inode is evicted. */
struct qufs_editing {
	struct qufs_spool *spool;
	struct inode *inode; /* upper; counted during an edit */
	bool began_empty; /* so the spool has seen the file get all of its bytes */

	/* Under the inode's lock: */
	struct dentry *lower; /* NULL between edits */
	struct qufs_entry *end; /* made in advance, since closing cannot fail */
	unsigned int writers;
	bool owes_cut; /* these two may be set without it */
	unsigned long due_jiffies;
	struct list_head in_spool; /* under the spool's lock */

	/* Covers the rest. It nests inside mmap_lock, so no I/O is done under it. */
	struct mutex lock;
	atomic_t writes;
	bool cutting; /* new writes wait, while those under way finish */
	unsigned long hold; /* likewise while this is the spool's: see instant.h */
	bool changed;
	u64 announced; /* a position up to which a crash would leave it in doubt */
	u64 notice_until_ns; /* if strict or guarded: a write after this needs a new record first */
	bool mapped_unseen; /* it has a mapping whose faults do not come to us */
	loff_t base_size;
	struct file *reader;
	struct qufs_ranges saved;
	u64 saved_position; /* after its latest record */
	unsigned int losses; /* the spool's, when @saved was last cleared */
	struct qufs_ranges secured; /* durable in the spool, since the pledge was made */
	u64 pledge_serial;
	loff_t pledged_size;
	bool guarded; /* likewise as of that pledge */
	bool guard_announced;
};

static inline struct qufs_editing *qufs_editing(const struct inode *inode)
{
	return smp_load_acquire(&qufs_inode(inode)->editing);
}

/*
 * A writer joins or leaves the edit of the upper @inode, whose lower is that of
 * @dentry. Hold the inode's lock. Joining gives NULL if there is no spool.
 */
struct qufs_editing *qufs_editing_join(struct inode *inode, struct dentry *dentry);
void qufs_editing_leave(struct qufs_editing *editing);
/* Takes the lock, and leaves. */
void qufs_editing_close(struct qufs_editing *editing);

/* After the file has lost a name, so that its bytes of that moment are a version. Hold its lock. */
void qufs_editing_cut_now(struct inode *inode);
/* Likewise within a second or so, for a caller that cannot take the lock. */
void qufs_editing_cut_soon(struct inode *inode);

void qufs_editing_free(struct qufs_editing *editing);

/* All of a mount's edits. The last two return how many they could not cut. */
void qufs_editings_tend(struct work_struct *work);
unsigned int qufs_editings_cut(struct qufs_spool *spool);
/* Sets @position to that of the instant, or to 0 if it could not hold the writers for so long. */
unsigned int qufs_editings_cut_at_once(struct qufs_spool *spool, u64 *position);

/* write.c */

/*
 * Saves what a write to the range would destroy. On success, qufs_write_end() must
 * follow. With QUFS_SAVE_MAPPED, -EAGAIN means to let go of mmap_lock and try again.
 */
int qufs_write_prepare(struct qufs_editing *editing, loff_t start, u64 length, unsigned int flags);
void qufs_write_finish(struct qufs_editing *editing);

/* These two take NULL for a file that is not captured. The second may be called in an interrupt. */
static inline int qufs_write_begin(struct qufs_editing *editing, loff_t start, u64 length,
				   unsigned int flags)
{
	return editing ? qufs_write_prepare(editing, start, length, flags) : 0;
}

static inline void qufs_write_end(struct qufs_editing *editing)
{
	if (editing)
		qufs_write_finish(editing);
}

/* Makes durable the records that undo the file's writes so far. */
int qufs_write_sync(struct qufs_editing *editing);

/* mapping.c */

static inline bool qufs_mapping_may_write(const struct vm_area_struct *vma)
{
	return (vma->vm_flags & (VM_SHARED | VM_MAYWRITE)) == (VM_SHARED | VM_MAYWRITE);
}

/* Comes before such a mapping of the upper @file is made. Its lower file then owns the edit. */
int qufs_mapping_prepare(struct file *file);
bool qufs_mapping_owns_edit(const struct file *lower);
/* Bracket a cut, so that the next store through any mapping is captured anew. */
void qufs_mappings_before_cut(struct qufs_editing *editing);
void qufs_mappings_after_cut(struct qufs_editing *editing);

#endif
