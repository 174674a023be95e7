/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Recording one change to names or attributes. The records are made before the
 * change, so that nothing can fail after it, and queued together once it is done:
 *
 *	qufs_step_init();
 *	qufs_step_keep();	for each file that is to lose a name
 *	qufs_step_begin();
 *	qufs_step_add();	for each record
 *	... lock the lower, change it and unlock it ...
 *	qufs_step_end();	whatever has failed
 *
 * All of these do nothing on a mount without a spool, or once the step has ended.
 */
#ifndef QUFS_STEP_H
#define QUFS_STEP_H

#include "spool.h"
#include "vfs/dentry.h"

struct qufs_step {
	struct qufs_spool *spool;
	struct list_head entries;
	struct list_head victims;
	struct qufs_spool *awaited; /* if strict: it ends once this is durable up to @position */
	u64 position;
	struct qufs_seal *seal; /* for the caller's own use */
	bool alone;
	bool locked;
};

/* A directory has an upper inode in each view, so upper locks do not order one view with another.
 */
static inline bool qufs_step_must_be_alone(const struct dentry *dentry)
{
	return qufs_dentry(dentry)->view != QUFS_DEFAULT_VIEW;
}

/* @dentry is the upper one that the change is made through. */
static inline void qufs_step_init(struct qufs_step *step, const struct dentry *dentry)
{
	step->spool = qufs_spool(qufs_mount(dentry->d_sb));
	INIT_LIST_HEAD(&step->entries);
	INIT_LIST_HEAD(&step->victims);
	step->alone = qufs_step_must_be_alone(dentry);
	step->awaited = NULL;
	step->locked = false;
}

int qufs_step_keep(struct qufs_step *step, struct dentry *lower);
int qufs_step_begin(struct qufs_step *step, bool moves_directory);
/* @lower and @other are the record's two names. The caller holds them until the end. */
int qufs_step_add(struct qufs_step *step, enum qufs_record_type type, struct dentry *lower,
		  struct dentry *other, u16 flags);
/*
 * A REMOVE counts if its name is gone, and any other record if the change was
 * @done. @locked is the upper inode of the victim, if the caller holds its lock.
 */
void qufs_step_end(struct qufs_step *step, bool done, struct inode *locked);
/* The part of that which never waits, for a caller that still has write access to the lower. */
void qufs_step_record(struct qufs_step *step, bool done, struct inode *locked);

/* The last two steps before the change, for a change that has one record. */
static inline int qufs_step_begin_with(struct qufs_step *step, enum qufs_record_type type,
				       struct dentry *lower, struct dentry *other)
{
	if (!step->spool)
		return 0;
	return qufs_step_begin(step, false) ?: qufs_step_add(step, type, lower, other, 0);
}

#endif
