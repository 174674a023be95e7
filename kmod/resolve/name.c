// SPDX-License-Identifier: GPL-2.0-only
#include "name.h"

#include <linux/namei.h>
#include <linux/slab.h>

#include <qufs/names.h>

#include "stems.h"
#include "vfs/dentry.h"
#include "vfs/nfs.h"

struct search {
	struct qufs_mount *mount;
	struct dentry *directory; /* upper */
	u32 flags;
	struct qufs_meaning *meaning;
};

bool qufs_name_is_hidden(const struct qufs_mount *mount, const struct dentry *directory,
			 const struct qstr *name)
{
	if (mount->nfs && qufs_name_is_nfs_leftover(name->name, name->len))
		return true;
	return directory == mount->lower.dentry && name->len == sizeof(QUFS_STATE_DIRECTORY) - 1 &&
	       !memcmp(name->name, QUFS_STATE_DIRECTORY, name->len);
}

static struct dentry *look_up(const struct search *search, const struct qstr *name)
{
	return lookup_one_len_unlocked(name->name, qufs_lower(search->directory), name->len);
}

static void present_directory(struct qufs_meaning *meaning, struct dentry *lower, u8 view)
{
	meaning->target = dget(lower);
	meaning->target_sequence = qufs_sequence_if_linked(lower);
	meaning->view = view;
	meaning->derived = true;
}

/*
 * Presents what @lower shows as @name in @view; or, with @any_name, whatever it
 * shows first. Returns 1 if it is a quFile, 0 if it is not, or an errno.
 */
static int try_source(const struct search *search, struct dentry *lower, const struct qstr *name,
		      u8 view, bool any_name)
{
	struct qufs_meaning *meaning = search->meaning;
	const struct qufs_representation *shown;
	struct qufs_cached_answer *answer;

	answer = qufs_source_resolve(search->mount, lower, view, search->flags);
	if (IS_ERR_OR_NULL(answer))
		return PTR_ERR(answer);
	shown = qufs_answer_find(answer, name, lower == meaning->entry);
	if (!shown && any_name && answer->count)
		shown = qufs_answer_find(answer, name, true) ?: answer->shown;
	if (!shown) {
		qufs_answer_put(answer);
		return 1;
	}
	meaning->answer = answer;
	meaning->shown = shown;
	meaning->target = dget(shown->origin);
	meaning->derived = shown->origin != meaning->entry;
	meaning->target_sequence = meaning->derived ?
					   qufs_answer_watch(answer, shown->origin)->sequence :
					   meaning->entry_sequence;
	return 1;
}

static int try_entry(const struct search *search, const struct qstr *name)
{
	struct qufs_meaning *meaning = search->meaning;
	struct dentry *entry = meaning->entry;

	if (d_is_reg(entry)) {
		const int result = try_source(search, entry, name, meaning->view, false);

		if (result) {
			meaning->refusal = -EROFS;
			return min(result, 0);
		}
	} else if (d_is_dir(entry) && qufs_name_is_container(name->name, name->len)) {
		if (meaning->view > QUFS_RAW_VIEW) {
			meaning->refusal = -EPERM;
			return 0;
		}
		meaning->view = QUFS_RAW_VIEW;
	}
	meaning->target = dget(entry);
	meaning->target_sequence = meaning->entry_sequence;
	return 0;
}

static int try_stems(const struct search *search, const struct qstr *name, u8 view)
{
	struct qufs_meaning *meaning = search->meaning;
	int result = qufs_stems_prepare(search->directory, &meaning->stems_serial);
	char source[QUFS_NAME_MAX + 1];

	if (result <= 0)
		return result;
	source[0] = '\0';
	while (result >= 0 && !meaning->target &&
	       qufs_stems_next(d_inode(search->directory), name, source)) {
		const struct qstr source_name = QSTR_INIT(source, strlen(source));
		struct dentry *lower = look_up(search, &source_name);

		if (IS_ERR(lower))
			return PTR_ERR(lower);
		meaning->absent_for_all = false;
		result = lower != meaning->entry && d_is_positive(lower);
		if (result)
			result = qufs_source_may_show(search->mount, lower, name);
		if (result > 0)
			result = try_source(search, lower, name, view, false);
		dput(lower);
	}
	return min(result, 0);
}

/* Only the server knows whether another machine has just added a source. */
static int try_fresh_stems(const struct search *search, const struct qstr *name, u8 view)
{
	struct dentry *lower = qufs_lower(search->directory);
	int error = try_stems(search, name, view);

	if (likely(!search->mount->nfs) || error || search->meaning->target)
		return error;
	error = qufs_nfs_refresh(search->mount, lower, true);
	if (error ||
	    qufs_stems_unchanged(d_inode(search->directory), search->meaning->stems_serial))
		return error;
	return try_stems(search, name, view);
}

/* The view of the directory or quFile that is stored as @stored, if there is one. */
static int try_view_of(const struct search *search, const struct qstr *stored,
		       const struct qstr *subject, u8 view)
{
	struct dentry *lower;
	bool container;
	int result = 0;

	if (qufs_name_is_dots(stored) ||
	    qufs_name_is_hidden(search->mount, qufs_lower(search->directory), stored))
		return 0;
	lower = look_up(search, stored);
	if (IS_ERR(lower))
		return PTR_ERR(lower);
	container = qufs_lower_is_container(search->mount, lower);
	if (stored != subject && !container)
		result = 0;
	else if (d_is_dir(lower) && (!container || view == QUFS_RAW_VIEW))
		present_directory(search->meaning, lower, view);
	else if (d_is_positive(lower))
		result = try_source(search, lower, subject, view, true);
	dput(lower);
	return min(result, 0);
}

static int try_view(const struct search *search, const struct qstr *name)
{
	struct qufs_meaning *meaning = search->meaning;
	struct qstr subject, container;
	const u8 view = qufs_views_parse(&search->mount->views, name, &subject);
	int error;

	if (view == QUFS_DEFAULT_VIEW)
		return 0;
	if (!subject.len) {
		present_directory(meaning, qufs_lower(search->directory), view);
		return 0;
	}
	container = (struct qstr)QSTR_INIT(name->name, subject.len + QUFS_SUFFIX_LENGTH);
	error = try_view_of(search, &subject, &subject, view);
	if (!error && !meaning->target)
		error = try_view_of(search, &container, &subject, view);
	/* Without a word, the name has to stay free for mkdir. */
	if (!error && !meaning->target && container.len != name->len)
		error = try_stems(search, &subject, view);
	return error;
}

int qufs_name_resolve(struct dentry *directory, const struct qstr *name, u32 flags,
		      struct qufs_meaning *meaning)
{
	struct qufs_mount *mount = qufs_mount(directory->d_sb);
	const struct search search = { mount, directory, flags, meaning };
	const u8 view = qufs_dentry(directory)->view;
	struct dentry *entry;
	int error = 0;

	*meaning =
		(struct qufs_meaning){ .generation = qufs_mount_generation(mount), .view = view };
	if (unlikely(!rcu_access_pointer(mount->rules)))
		return -ENOTCONN;
	entry = look_up(&search, name);
	if (IS_ERR(entry))
		return PTR_ERR(entry);
	meaning->entry = entry;
	meaning->entry_sequence = qufs_lower_sequence_at(entry, qufs_lower(directory), name);
	if (qufs_name_is_hidden(mount, qufs_lower(directory), name)) {
		meaning->refusal = -EPERM;
		return 0;
	}

	if (d_is_positive(entry))
		error = try_entry(&search, name);
	else if (!qufs_views_may_name(name))
		meaning->absent_for_all = true;
	else if (view == QUFS_DEFAULT_VIEW && qufs_mount_offers_views(mount))
		error = try_view(&search, name);
	meaning->names_view = meaning->derived;
	if (!error && !meaning->target && view != QUFS_RAW_VIEW)
		error = try_fresh_stems(&search, name, view);
	return error;
}

void qufs_meaning_release(struct qufs_meaning *meaning)
{
	qufs_answer_put(meaning->answer);
	dput(meaning->target);
	dput(meaning->entry);
}
