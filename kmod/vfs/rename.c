// SPDX-License-Identifier: GPL-2.0-only
/*
 * Each end of a rename is mapped to a lower entry, and one lower rename does
 * the work. A logical name that leaves takes its whole quFile along. A logical
 * name that is replaced gives up only the representation that the caller sees.
 */
#include "operations.h"

#include <linux/namei.h>

#include <qufs/names.h>

#include "capture/step.h"
#include "change.h"
#include "covered.h"
#include "dentry.h"
#include "inode.h"
#include "nfs.h"
#include "reclaim/relief.h"
#include "resolve/edit.h"
#include "resolve/merge.h"
#include "resolve/move.h"
#include "resolve/name.h"
#include "resolve/tag.h"
#include "seal/seal.h"

struct end {
	struct dentry *dentry; /* upper */
	struct dentry *directory; /* lower, counted */
	struct dentry *lower; /* counted */
	struct name_snapshot name; /* of @lower */
	bool exists;
};

static void end_init(struct end *end, struct dentry *dentry, struct dentry *lower, bool exists)
{
	end->dentry = dentry;
	end->lower = dget(lower);
	end->exists = exists;
	if (lower == qufs_lower(dentry) && !qufs_dentry(dentry)->shadow) {
		end->directory = dget(qufs_lower(dentry->d_parent));
		take_dentry_name_snapshot(&end->name, dentry);
	} else {
		end->directory = qufs_locate(lower, &end->name);
	}
}

static void end_release(struct end *end)
{
	release_dentry_name_snapshot(&end->name);
	dput(end->lower);
	dput(end->directory);
}

static bool is_container_name(const struct dentry *dentry)
{
	return qufs_name_is_container(dentry->d_name.name, dentry->d_name.len);
}

/* Whether the file of @mover may take the name of @place. */
static int may_arrive(struct dentry *mover, struct dentry *place)
{
	const umode_t mode = d_inode(mover)->i_mode;
	int error;

	/* That would turn governed files into ordinary ones, or the reverse, all at once. */
	if (S_ISDIR(mode) && is_container_name(mover) != is_container_name(place))
		return -EPERM;
	if (S_ISDIR(mode) && is_container_name(mover)) {
		const struct qstr stem =
			QSTR_INIT(place->d_name.name, place->d_name.len - QUFS_SUFFIX_LENGTH);

		error = qufs_edit_check_container_name(place->d_parent, &stem, qufs_lower(mover));
	} else {
		error = qufs_edit_check_stays_governed(mover, place->d_parent, &place->d_name);
	}
	if (error)
		return error;
	if (!d_is_reg(place))
		return qufs_edit_check_create(place->d_parent, &place->d_name, mode);
	error = qufs_edit_check(place, QUFS_EDIT_REPLACE, 0, 0);
	if (error || S_ISREG(mode))
		return error;
	return qufs_dentry(place)->shadow ?
		       -EPERM :
		       qufs_edit_check_create(place->d_parent, &place->d_name, mode);
}

static void note_name(const struct end *end, umode_t mode)
{
	struct dentry *parent = end->dentry->d_parent;

	if (end->directory == qufs_lower(parent))
		qufs_stems_note(parent, &end->name.name, mode);
}

static void for_both_indexes(const struct end *from, const struct end *to,
			     void (*step)(struct inode *directory))
{
	step(d_inode(from->dentry->d_parent));
	if (to->dentry->d_parent != from->dentry->d_parent)
		step(d_inode(to->dentry->d_parent));
}

static int rename_locked(const struct end *from, const struct end *to, unsigned int flags)
{
	struct renamedata request = {
		.old_mnt_idmap = &nop_mnt_idmap,
		.old_dir = d_inode(from->directory),
		.old_dentry = from->lower,
		.new_mnt_idmap = &nop_mnt_idmap,
		.new_dir = d_inode(to->directory),
		.flags = flags,
	};
	int error =
		qufs_change_verify(from->directory, from->lower, &from->name.name, true) ?:
			qufs_change_verify(to->directory, to->lower, &to->name.name, to->exists);

	if (error)
		return error;
	for_both_indexes(from, to, qufs_stems_begin_change);
	request.new_dentry = flags & RENAME_EXCHANGE ?
				     to->lower :
				     qufs_victim_get(qufs_mount(to->dentry->d_sb), to->lower);
	error = vfs_rename(&request);
	qufs_victim_put(request.new_dentry, to->lower, !error);
	if (!error) {
		note_name(from, flags & RENAME_EXCHANGE ? d_inode(to->lower)->i_mode : 0);
		note_name(to, d_inode(from->lower)->i_mode);
	}
	for_both_indexes(from, to, qufs_stems_end_change);
	return error;
}

static int rename_lower(const struct end *from, const struct end *to, unsigned int flags)
{
	struct vfsmount *mnt = qufs_mount(from->dentry->d_sb)->lower.mnt;
	struct dentry *ancestor;
	int error = mnt_want_write(mnt);

	if (error)
		return error;
	ancestor = lock_rename(to->directory, from->directory);
	error = PTR_ERR_OR_ZERO(ancestor);
	if (!error) {
		if (ancestor == from->lower)
			error = -EINVAL;
		else if (ancestor == to->lower)
			error = flags & RENAME_EXCHANGE ? -EINVAL : -ENOTEMPTY;
		else
			error = rename_locked(from, to, flags);
		unlock_rename(to->directory, from->directory);
	}
	mnt_drop_write(mnt);
	return error;
}

static int prepare_records(struct qufs_step *step, const struct end *from, const struct end *to,
			   unsigned int flags)
{
	const bool exchange = flags & RENAME_EXCHANGE;
	const u16 kind = (exchange ? QUFS_RECORD_EXCHANGE : 0) |
			 (flags & RENAME_WHITEOUT ? QUFS_RECORD_WHITEOUT : 0);
	int error = to->exists && !exchange ? qufs_step_keep(step, to->lower) : 0;

	if (!error)
		error = qufs_step_begin(step, d_is_dir(from->lower) || d_is_dir(to->lower));
	if (!error)
		error = qufs_step_add(step, QUFS_RECORD_RENAME, from->lower, to->lower, kind);
	if (!error && exchange)
		error = qufs_step_add(step, QUFS_RECORD_RENAME, to->lower, from->lower, kind);
	return error;
}

static int rename_recorded(const struct end *from, const struct end *to, unsigned int flags)
{
	struct qufs_seal *mover = qufs_seal_touch_begin(d_inode(from->dentry));
	struct qufs_seal *tenant = qufs_seal_touch_begin(d_inode(to->dentry));
	struct qufs_step step;
	int error;

	qufs_step_init(&step, from->dentry);
	error = prepare_records(&step, from, to, flags) ?: rename_lower(from, to, flags);
	qufs_step_end(&step, !error, d_inode(to->dentry));
	qufs_seal_touch_end(tenant, to->lower);
	qufs_seal_touch_end(mover, from->lower);
	return error;
}

/* Until the VFS has moved the dentry after us, it must not be taken for an outdated one. */
static void set_moving(struct dentry *dentry, bool moving)
{
	smp_store_mb(qufs_dentry(dentry)->moving_from,
		     moving ? qufs_sequence(dentry) : QUFS_NO_SEQUENCE);
}

static void settle(const struct end *end, struct dentry *new_parent)
{
	struct qufs_dentry *info = qufs_dentry(end->dentry);
	struct inode *inode = d_inode(end->dentry);

	if (!S_ISDIR(inode->i_mode))
		WRITE_ONCE(info->view, qufs_dentry(new_parent)->view);
	else if (qufs_inode(inode)->anchor != qufs_inode(d_inode(new_parent))->anchor)
		WRITE_ONCE(info->misplaced, true);
	qufs_tag_source_left(end->dentry, end->directory);
}

static int rename_ends(const struct end *from, const struct end *to, unsigned int flags)
{
	struct qufs_mount *mount = qufs_mount(from->dentry->d_sb);
	const u32 generation = qufs_mount_generation(mount);
	const bool exchange = flags & RENAME_EXCHANGE;
	struct qufs_upcall *report = qufs_move_begin(from->dentry, to->dentry, exchange);
	int error;

	if (IS_ERR(report))
		return PTR_ERR(report);
	set_moving(from->dentry, true);
	set_moving(to->dentry, exchange);
	error = qufs_with_room(from->dentry->d_sb, 0, rename_recorded(from, to, flags));
	qufs_move_end(report, !error);
	if (error) {
		set_moving(from->dentry, false);
		set_moving(to->dentry, false);
		return error;
	}
	/* Rules that came meanwhile may have been applied to the names below, at their old place.
	 */
	if (generation != qufs_mount_generation(mount) &&
	    (d_is_dir(from->dentry) || d_is_dir(to->dentry)))
		qufs_mount_next_generation(mount);
	settle(from, to->dentry->d_parent);
	if (exchange)
		settle(to, from->dentry->d_parent);
	else if (to->exists)
		qufs_change_release_victim(to->dentry, to->directory);
	if (qufs_notices_wanted(&mount->notices) && d_is_reg(from->lower))
		qufs_notice(mount, QUFS_NOTICE_CHANGED, from->lower);
	qufs_seal_notice(mount, from->lower);
	if (exchange)
		qufs_seal_notice(mount, to->lower);
	qufs_inode_refresh_if_changed(d_inode(from->dentry->d_parent));
	qufs_inode_refresh_if_changed(d_inode(to->dentry->d_parent));
	return 0;
}

/* Renaming song.mp3 to tune.mp3 makes song.quFile into tune.quFile. */
static struct dentry *look_up_new_source(const struct end *from, struct dentry *new)
{
	const struct qstr *source = &from->name.name, *old_name = &from->dentry->d_name;
	const size_t stem = qufs_name_stem(source->name, source->len);
	const size_t ending = old_name->len - stem;
	const size_t new_stem = new->d_name.len - ending;
	char text[QUFS_NAME_MAX];
	struct qstr name = QSTR_INIT(text, new_stem + source->len - stem);
	int error = 0;

	if (old_name->len < stem || new->d_name.len <= ending ||
	    memcmp(new->d_name.name + new_stem, old_name->name + stem, ending))
		return ERR_PTR(-EPERM);
	if (name.len > sizeof(text))
		return ERR_PTR(-ENAMETOOLONG);
	memcpy(text, new->d_name.name, new_stem);
	memcpy(text + new_stem, source->name + stem, source->len - stem);
	if (qufs_name_is_hidden(qufs_mount(new->d_sb), qufs_lower(new->d_parent), &name))
		error = -EPERM;
	else if (d_is_reg(from->lower))
		error = qufs_edit_check_stays_governed(from->dentry, new->d_parent, &name) ?:
				qufs_edit_check_create(new->d_parent, &name, S_IFREG);
	else if (qufs_lower_is_container(qufs_mount(new->d_sb), qufs_lower(new->d_parent)))
		error = -EPERM;
	else
		error = qufs_edit_check_container_name(new->d_parent, &new->d_name, from->lower);
	return error ? ERR_PTR(error) :
		       lookup_one_len_unlocked(text, qufs_lower(new->d_parent), name.len);
}

static int rename_logical(struct dentry *old, struct dentry *new, unsigned int flags)
{
	const struct qufs_tag *tag = qufs_tag(old);
	struct dentry *new_source;
	struct end from, to;
	int error;

	/* The name to be replaced is not the entry that the source would take. */
	if (d_really_is_positive(new))
		return -EEXIST;
	end_init(&from, old, tag->source.dentry, true);
	new_source =
		qufs_watch_holds(&tag->source) ? look_up_new_source(&from, new) : ERR_PTR(-ESTALE);
	error = PTR_ERR_OR_ZERO(new_source);
	if (!error) {
		end_init(&to, new, new_source, false);
		error = d_is_positive(new_source) ? -EEXIST : rename_ends(&from, &to, flags);
		end_release(&to);
		dput(new_source);
	}
	end_release(&from);
	return error;
}

static bool is_generated(const struct dentry *dentry)
{
	return d_really_is_positive(dentry) && qufs_inode(d_inode(dentry))->generated;
}

static int rename_stored(struct dentry *old, struct dentry *new, unsigned int flags)
{
	struct file *unmerged = NULL;
	struct end from, to;
	int error = may_arrive(old, new);

	if (!error && flags & RENAME_EXCHANGE)
		error = qufs_edit_check(new, QUFS_EDIT_RENAME, 0, 0) ?: may_arrive(new, old);
	if (!error && flags & RENAME_EXCHANGE && (is_generated(old) || is_generated(new)))
		error = -EROFS;
	if (!error && is_generated(new)) {
		unmerged = qufs_merge_replacement(new, old);
		error = PTR_ERR_OR_ZERO(unmerged);
	}
	if (error)
		return error;
	end_init(&from, old, qufs_lower(old), true);
	end_init(&to, new, qufs_lower(new), d_really_is_positive(new));
	if (qufs_dentry(new)->shadow && qufs_sequence(to.lower) != qufs_dentry(new)->sequence)
		error = -ESTALE;
	else
		error = rename_ends(&from, &to, flags);
	end_release(&to);
	end_release(&from);
	if (unmerged)
		qufs_merge_settle(old, unmerged, !error);
	return error;
}

int qufs_rename(struct mnt_idmap *idmap, struct inode *old_directory, struct dentry *old,
		struct inode *new_directory, struct dentry *new, unsigned int flags)
{
	const bool logical = qufs_dentry(old)->shadow;
	int error;

	if (!qufs_views_connect(qufs_dentry(old->d_parent)->view, qufs_dentry(new->d_parent)->view))
		return -EXDEV;
	if (qufs_dentry(old)->names_view || qufs_dentry(new)->names_view)
		return -EPERM;
	if (qufs_is_pinned(old) || qufs_is_pinned(new))
		return -EBUSY;
	if (flags & (RENAME_EXCHANGE | RENAME_WHITEOUT) && (logical || qufs_dentry(new)->shadow))
		return -EINVAL;
	error = qufs_dentry(new)->refusal ?: qufs_edit_check(old, QUFS_EDIT_RENAME, 0, 0);
	if (error)
		return error;
	return logical ? rename_logical(old, new, flags) : rename_stored(old, new, flags);
}
