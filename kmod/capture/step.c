// SPDX-License-Identifier: GPL-2.0-only
#include "step.h"

#include <linux/slab.h>

#include "editing.h"
#include "entry.h"
#include "files.h"
#include "vfs/nfs.h"

/* A file that is about to lose a name. Its REMOVE is added when the step begins. */
struct victim {
	struct list_head link;
	struct dentry *lower; /* counted */
	struct inode *inode; /* upper, counted; NULL unless it is to lose its last name */
	struct timespec64 ctime;
	u64 kept;
	char *label;
	bool guarded;
};

static int copy_victim(struct qufs_spool *spool, struct dentry *lower)
{
	const unsigned int losses = READ_ONCE(spool->losses);
	const unsigned int flags = qufs_spool_guards(spool, lower) ? QUFS_SAVE_GUARDED : 0;
	struct file *reader = qufs_save_open(spool->mount, lower);
	u64 position = 0;
	int error;

	if (IS_ERR(reader))
		return PTR_ERR(reader);
	error = qufs_save(spool, lower, reader, 0, i_size_read(d_inode(lower)), flags, &position);
	if (reader)
		fput(reader);
	if (error || !(flags || qufs_spool_is_strict(spool)))
		return error;
	return qufs_spool_wait(spool, position, true) ?: qufs_spool_loss_since(spool, losses);
}

static bool takes_every_name(const struct qufs_step *step, const struct inode *file)
{
	const struct victim *victim;
	unsigned int names = 0;

	list_for_each_entry(victim, &step->victims, link)
		names += d_inode(victim->lower) == file;
	return names == file->i_nlink;
}

/* A file that got its bytes under the module has a path in earlier records, or else no past. */
static int make_label(struct qufs_spool *spool, struct victim *victim)
{
	const struct qufs_editing *editing = qufs_editing(victim->inode);
	char *label;

	if (editing && editing->began_empty && !victim->guarded)
		return 0;
	label = qufs_kept_make_label(spool->mount, victim->lower, victim->ctime);
	if (IS_ERR(label))
		return PTR_ERR(label);
	kfree(victim->label);
	victim->label = label;
	return 0;
}

/*
 * A file with other names needs no keeping, since its later edits are captured
 * too. A link fails across subvolumes and project quotas, and on a full disk.
 */
int qufs_step_keep(struct qufs_step *step, struct dentry *lower)
{
	struct qufs_spool *spool = step->spool;
	struct inode *file = d_inode(lower), *inode;
	struct victim *victim;
	int error;

	if (!spool)
		return 0;
	if (!file || qufs_lower_is_gone(lower))
		return -ESTALE;
	qufs_nfs_refresh(spool->mount, lower, true);
	victim = kzalloc(sizeof(*victim), GFP_KERNEL);
	if (!victim)
		return -ENOMEM;
	victim->lower = dget(lower);
	victim->ctime = inode_get_ctime(file);
	list_add_tail(&victim->link, &step->victims);
	if (!S_ISREG(file->i_mode) || !takes_every_name(step, file) ||
	    qufs_spool_is_overflowing(spool) ||
	    (!i_size_read(file) && !inode_is_open_for_write(file)))
		return 0;
	inode = qufs_inode_get(spool->mount->sb, file, 0);
	if (IS_ERR(inode))
		return PTR_ERR(inode);
	victim->inode = inode;
	victim->guarded = qufs_spool_guards(spool, lower);
	WRITE_ONCE(qufs_inode(inode)->links_limit, 1);
	if (!spool->mount->nfs) {
		error = make_label(spool, victim);
		if (error)
			return error;
		victim->kept = qufs_kept_link(spool, lower, victim->label);
	}
	return victim->kept ? 0 : copy_victim(spool, lower);
}

static struct qufs_entry *add(struct qufs_step *step, enum qufs_record_type type,
			      struct dentry *lower, struct dentry *other)
{
	struct qufs_entry *entry =
		qufs_entry_describe(step->spool->mount, type, lower, other, true);

	if (!IS_ERR(entry))
		list_add_tail(&entry->link, &step->entries);
	return entry;
}

/* A directory above the file may have been renamed before the paths were locked. */
static int correct_label(struct qufs_spool *spool, struct victim *victim, struct qufs_entry *entry)
{
	int error;

	if (!victim->label || qufs_kept_label_says(victim->label, qufs_entry_data(entry),
						   le16_to_cpu(entry->record.path_length)))
		return 0;
	error = make_label(spool, victim);
	if (!error)
		qufs_kept_relabel(spool, victim->kept, victim->label);
	return error;
}

int qufs_step_begin(struct qufs_step *step, bool moves_directory)
{
	struct qufs_spool *spool = step->spool;
	struct victim *victim;
	bool guarded, pledged = false;

	if (!spool)
		return 0;
	guarded = READ_ONCE(spool->settings.guard_ns);
	if (guarded)
		qufs_spool_throttle_small(spool);
	else
		qufs_spool_throttle(spool);
	/* A removal may be the way to more space, and its kept link outlives a lost record. */
	if (qufs_spool_is_exhausted(spool, guarded && list_empty(&step->victims)))
		return -ENOSPC;
	step->alone |= moves_directory;
	qufs_spool_lock_paths(spool, step->alone);
	step->locked = true;

	list_for_each_entry(victim, &step->victims, link) {
		struct qufs_entry *entry = add(step, QUFS_RECORD_REMOVE, victim->lower, NULL);
		int error;

		if (IS_ERR(entry))
			return PTR_ERR(entry);
		if (!victim->kept)
			continue;
		/* As it was before our own link. */
		entry->record.kept = cpu_to_le64(victim->kept);
		entry->record.file.links = cpu_to_le32(1);
		entry->record.file.ctime = qufs_encode_time(victim->ctime);
		error = correct_label(spool, victim, entry);
		if (error)
			return error;
		pledged |= victim->guarded || qufs_spool_is_strict(spool);
	}
	return pledged ? qufs_kept_order(spool) : 0;
}

int qufs_step_add(struct qufs_step *step, enum qufs_record_type type, struct dentry *lower,
		  struct dentry *other, u16 flags)
{
	struct qufs_entry *entry;

	if (!step->spool)
		return 0;
	entry = add(step, type, lower, other);
	if (IS_ERR(entry))
		return PTR_ERR(entry);
	qufs_entry_flag(entry, flags);
	/* A link's file is the one that has the other name. */
	if (type == QUFS_RECORD_LINK)
		qufs_entry_observe(entry, other);
	return 0;
}

static bool lacks_path(const struct qufs_entry *entry)
{
	if (qufs_entry_is(entry, QUFS_RECORD_RENAME) && !entry->record.other_length)
		return true;
	return !entry->record.path_length && !qufs_entry_is(entry, QUFS_RECORD_ATTRIBUTES);
}

/* Returns whether the entry is to be queued. */
static bool settle_entry(struct qufs_step *step, struct qufs_entry *entry, bool done)
{
	if (!qufs_lower_is_gone(entry->lower))
		qufs_nfs_refresh(step->spool->mount, entry->lower, false);
	if (qufs_entry_is(entry, QUFS_RECORD_CREATE))
		qufs_entry_observe(entry, entry->lower);
	if (!qufs_entry_is(entry, QUFS_RECORD_REMOVE))
		return done && !lacks_path(entry);
	if (qufs_lower_is_gone(entry->lower))
		return !lacks_path(entry);
	if (!entry->record.kept)
		return false;
	/* The file stays, but our link and unlink have moved its change time. */
	entry->record.type = cpu_to_le16(QUFS_RECORD_ATTRIBUTES);
	entry->record.kept = 0;
	return true;
}

/*
 * Whether a snapshot would show the change, if a crash kept that and lost this record.
 * A kept link that has been synced by itself has moved the ctime of a file that is still live.
 */
static bool is_urgent(const struct qufs_spool *spool, const struct qufs_entry *entry)
{
	return (!entry->record.kept || !qufs_kept_is_ordered(spool)) &&
	       !qufs_entry_is(entry, QUFS_RECORD_CREATE) && qufs_spool_guards(spool, entry->lower);
}

static void settle_link(struct qufs_step *step, struct victim *victim)
{
	const bool gone = qufs_lower_is_gone(victim->lower);

	if (victim->kept && !gone)
		qufs_kept_remove(step->spool, victim->kept);
	if (victim->inode) {
		WRITE_ONCE(qufs_inode(victim->inode)->links_limit,
			   victim->kept && gone ? 0 : UINT_MAX);
		qufs_inode_refresh(victim->inode);
	}
}

static void release_victim(struct qufs_step *step, struct victim *victim, struct inode *locked)
{
	const struct qufs_editing *editing = locked ? qufs_editing(locked) : NULL;

	if (editing && editing->lower && qufs_lower_is_gone(victim->lower) &&
	    qufs_lower_inode(locked) == d_inode(victim->lower)) {
		qufs_editing_cut_now(locked);
		/* The first copy lies inside the edit that has just ended. */
		if (victim->inode && !victim->kept)
			copy_victim(step->spool, victim->lower);
	} else if (victim->inode && victim->inode != locked && qufs_lower_is_gone(victim->lower)) {
		qufs_editing_cut_soon(victim->inode);
	}
	iput(victim->inode);
	dput(victim->lower);
	kfree(victim->label);
	kfree(victim);
}

void qufs_step_record(struct qufs_step *step, bool done, struct inode *locked)
{
	struct qufs_spool *spool = step->spool;
	struct qufs_entry *entry, *next_entry;
	struct victim *victim, *next;
	bool undoes = false, urgent = false;
	LIST_HEAD(closed);

	if (!spool)
		return;
	list_for_each_entry(victim, &step->victims, link)
		settle_link(step, victim);
	list_for_each_entry_safe(entry, next_entry, &step->entries, link) {
		if (!settle_entry(step, entry, done))
			continue;
		undoes |= !qufs_entry_is(entry, QUFS_RECORD_CREATE);
		urgent = urgent || is_urgent(spool, entry);
		qufs_entry_close(entry, &closed);
	}
	if (!list_empty(&closed))
		step->position = qufs_spool_queue(spool, &closed);
	if (urgent)
		qufs_spool_hurry(spool, step->position, true);
	if (step->locked)
		qufs_spool_unlock_paths(spool, step->alone);
	qufs_entries_free(&step->entries);

	list_for_each_entry_safe(victim, next, &step->victims, link)
		release_victim(step, victim, locked);
	if (undoes && qufs_spool_is_strict(spool))
		step->awaited = spool;
	step->spool = NULL;
}

void qufs_step_end(struct qufs_step *step, bool done, struct inode *locked)
{
	qufs_step_record(step, done, locked);
	if (step->awaited)
		qufs_spool_wait(step->awaited, step->position, true);
	step->awaited = NULL;
}
