// SPDX-License-Identifier: GPL-2.0-only
#include "editing.h"

#include <linux/slab.h>
#include <linux/wait_bit.h>

#include "entry.h"
#include "instant.h"
#include "step.h"
#include "vfs/dentry.h"
#include "vfs/nfs.h"

#define TEND_MS 1000
#define CUT_WAIT_MS 1000
#define CUT_RETRY_MS 10000

/* Which edits a visit cuts. */
enum scope {
	DUE,
	CHANGED,
	ALL /* an attribute may have changed, which counts only at an edit's end */
};

static struct qufs_editing *get_editing(struct qufs_spool *spool, struct inode *inode)
{
	struct qufs_editing *editing = qufs_editing(inode);

	if (editing)
		return editing;
	editing = kzalloc(sizeof(*editing), GFP_KERNEL_ACCOUNT);
	if (!editing)
		return NULL;
	editing->spool = spool;
	editing->inode = inode;
	editing->began_empty = !i_size_read(qufs_lower_inode(inode));
	mutex_init(&editing->lock);
	qufs_ranges_init(&editing->saved);
	qufs_ranges_init(&editing->secured);
	smp_store_release(&qufs_inode(inode)->editing, editing);
	return editing;
}

void qufs_editing_free(struct qufs_editing *editing)
{
	if (!editing)
		return;
	qufs_ranges_clear(&editing->secured);
	kfree(editing);
}

static void postpone(struct qufs_editing *editing, u32 most_ms)
{
	const u32 interval_ms = READ_ONCE(editing->spool->settings.interval_ms);

	WRITE_ONCE(editing->due_jiffies, jiffies + msecs_to_jiffies(min(interval_ms, most_ms)));
}

/* These two add a record to @entries. No write is under way. */
static void record_begin(struct qufs_editing *editing, struct qufs_entry *begin,
			 struct list_head *entries)
{
	qufs_entry_observe(begin, editing->lower);
	editing->base_size = le64_to_cpu(begin->record.file.size);
	WRITE_ONCE(editing->owes_cut, false);
	editing->notice_until_ns = 0;
	WRITE_ONCE(editing->changed, false);
	postpone(editing, U32_MAX);
	qufs_entry_close(begin, entries);
}

static void record_end(struct qufs_editing *editing, struct qufs_entry *end,
		       struct list_head *entries)
{
	qufs_entry_observe(end, editing->lower);
	end->record.author = editing->end->record.author;
	if (!editing->changed)
		qufs_entry_flag(end, QUFS_RECORD_UNCHANGED);
	qufs_entry_close(end, entries);
	qufs_ranges_clear(&editing->saved);
}

static int begin(struct qufs_editing *editing, struct dentry *dentry)
{
	const bool alone = qufs_step_must_be_alone(dentry);
	struct qufs_spool *spool = editing->spool;
	struct dentry *lower = qufs_lower(dentry);
	struct qufs_entry *entry;
	LIST_HEAD(entries);

	editing->end = qufs_entry_create(QUFS_RECORD_END, 0);
	if (!editing->end)
		return -ENOMEM;
	qufs_spool_lock_paths(spool, alone);
	entry = qufs_entry_describe(spool->mount, QUFS_RECORD_BEGIN, lower, NULL, true);
	if (!IS_ERR(entry)) {
		editing->lower = dget(lower);
		record_begin(editing, entry, &entries);
		WRITE_ONCE(editing->saved_position, qufs_spool_queue(spool, &entries));
	}
	qufs_spool_unlock_paths(spool, alone);
	if (IS_ERR(entry)) {
		kvfree(editing->end);
		return PTR_ERR(entry);
	}

	ihold(editing->inode);
	spin_lock(&spool->lock);
	list_add_tail(&editing->in_spool, &spool->open_edits);
	WRITE_ONCE(editing->hold, spool->hold);
	spin_unlock(&spool->lock);
	queue_delayed_work(system_unbound_wq, &spool->cutter, msecs_to_jiffies(TEND_MS));
	return 0;
}

/* The caller has a reference of its own to the inode. */
static void end(struct qufs_editing *editing)
{
	struct qufs_spool *spool = editing->spool;
	LIST_HEAD(entries);

	qufs_nfs_refresh(spool->mount, editing->lower, false);
	record_end(editing, editing->end, &entries);
	qufs_spool_queue(spool, &entries);
	spin_lock(&spool->lock);
	list_del(&editing->in_spool);
	spin_unlock(&spool->lock);

	if (editing->reader)
		fput(editing->reader);
	editing->reader = NULL;
	editing->mapped_unseen = false;
	dput(editing->lower);
	editing->lower = NULL;
	iput(editing->inode);
}

struct qufs_editing *qufs_editing_join(struct inode *inode, struct dentry *dentry)
{
	struct qufs_spool *spool = qufs_spool(qufs_mount(dentry->d_sb));
	struct qufs_editing *editing;
	int error;

	if (!spool)
		return NULL;
	editing = get_editing(spool, inode);
	if (!editing)
		return ERR_PTR(-ENOMEM);
	qufs_spool_throttle(spool);
	error = editing->lower ? 0 : begin(editing, dentry);
	if (error)
		return ERR_PTR(error);
	editing->writers++;
	return editing;
}

void qufs_editing_leave(struct qufs_editing *editing)
{
	if (!--editing->writers)
		end(editing);
}

void qufs_editing_close(struct qufs_editing *editing)
{
	inode_lock(editing->inode);
	qufs_editing_leave(editing);
	inode_unlock(editing->inode);
}

/*
 * Takes the lock, and returns whether no write is under way. The wait has an
 * end because such a write may be waiting for one that is being held back.
 */
static bool pause_writes(struct qufs_editing *editing)
{
	mutex_lock(&editing->lock);
	WRITE_ONCE(editing->cutting, true);
	mutex_unlock(&editing->lock);
	wait_var_event_timeout(&editing->writes, !atomic_read(&editing->writes),
			       msecs_to_jiffies(CUT_WAIT_MS));
	qufs_nfs_refresh(editing->spool->mount, editing->lower, false);
	mutex_lock(&editing->lock);
	return !atomic_read_acquire(&editing->writes);
}

static void resume_writes(struct qufs_editing *editing)
{
	smp_store_mb(editing->cutting, false);
	mutex_unlock(&editing->lock);
	wake_up_var(&editing->cutting);
}

static bool cut(struct qufs_editing *editing)
{
	struct qufs_entry *end = qufs_entry_create(QUFS_RECORD_END, 0);
	struct qufs_entry *begin = qufs_entry_describe(editing->spool->mount, QUFS_RECORD_BEGIN,
						       editing->lower, NULL, false);
	bool done = false;
	LIST_HEAD(entries);

	if (end && !IS_ERR(begin)) {
		qufs_entry_flag(end, QUFS_RECORD_CUT);
		qufs_entry_flag(begin, QUFS_RECORD_CUT);
		begin->record.author = editing->end->record.author;
		qufs_mappings_before_cut(editing);
		done = pause_writes(editing);
		if (done) {
			record_end(editing, end, &entries);
			record_begin(editing, begin, &entries);
			WRITE_ONCE(editing->saved_position,
				   qufs_spool_queue(editing->spool, &entries));
			if (current == READ_ONCE(editing->spool->holder))
				WRITE_ONCE(editing->hold, READ_ONCE(editing->spool->hold));
		}
		resume_writes(editing);
	}
	if (done) {
		qufs_mappings_after_cut(editing);
		return true;
	}
	kvfree(end);
	if (!IS_ERR(begin))
		kvfree(begin);
	postpone(editing, CUT_RETRY_MS);
	return false;
}

void qufs_editing_cut_now(struct inode *inode)
{
	struct qufs_editing *editing = qufs_editing(inode);

	if (editing && editing->lower && !cut(editing))
		WRITE_ONCE(editing->owes_cut, true);
}

void qufs_editing_cut_soon(struct inode *inode)
{
	struct qufs_editing *editing = qufs_editing(inode);

	if (!editing)
		return;
	WRITE_ONCE(editing->owes_cut, true);
	postpone(editing, 0);
}

/* A file with no name is left to go on with one edit: its later states are nobody's history. */
static bool wants_cut(const struct qufs_editing *editing, enum scope scope)
{
	if (scope == DUE && time_before(jiffies, READ_ONCE(editing->due_jiffies)))
		return false;
	return READ_ONCE(editing->owes_cut) ||
	       ((scope == ALL || READ_ONCE(editing->changed)) && editing->inode->i_nlink);
}

static bool attend(struct qufs_editing *editing, enum scope scope)
{
	bool done;

	if (down_write_killable(&editing->inode->i_rwsem))
		return false;
	done = !editing->lower || !wants_cut(editing, scope) || cut(editing);
	inode_unlock(editing->inode);
	return done;
}

/* Needs visit_lock. Returns how many edits it failed with. */
static unsigned int visit(struct qufs_spool *spool, enum scope scope)
{
	unsigned int failures = 0;
	LIST_HEAD(waiting);

	spin_lock(&spool->lock);
	list_splice_init(&spool->open_edits, &waiting);
	while (!list_empty(&waiting)) {
		struct qufs_editing *editing =
			list_first_entry(&waiting, struct qufs_editing, in_spool);

		list_move_tail(&editing->in_spool, &spool->open_edits);
		if (wants_cut(editing, scope) && (scope != ALL || editing->hold != spool->hold)) {
			ihold(editing->inode);
			spin_unlock(&spool->lock);
			failures += !attend(editing, scope);
			iput(editing->inode);
			spin_lock(&spool->lock);
		}
		cond_resched_lock(&spool->lock);
	}
	spin_unlock(&spool->lock);
	return failures;
}

void qufs_editings_tend(struct work_struct *work)
{
	struct qufs_spool *spool = container_of(work, struct qufs_spool, cutter.work);

	mutex_lock(&spool->visit_lock);
	visit(spool, DUE);
	mutex_unlock(&spool->visit_lock);
	if (!list_empty_careful(&spool->open_edits))
		queue_delayed_work(system_unbound_wq, &spool->cutter, msecs_to_jiffies(TEND_MS));
}

unsigned int qufs_editings_cut(struct qufs_spool *spool)
{
	unsigned int failures;

	mutex_lock(&spool->visit_lock);
	failures = visit(spool, CHANGED);
	mutex_unlock(&spool->visit_lock);
	return failures;
}

unsigned int qufs_editings_cut_at_once(struct qufs_spool *spool, u64 *position)
{
	unsigned int failures;

	mutex_lock(&spool->visit_lock);
	qufs_instant_begin(spool);
	failures = visit(spool, ALL);
	*position = qufs_instant_end(spool);
	mutex_unlock(&spool->visit_lock);
	return failures;
}
