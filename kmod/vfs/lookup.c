// SPDX-License-Identifier: GPL-2.0-only
/* Turns the meaning of a name into a dentry. */
#include "operations.h"

#include <linux/namei.h>

#include "covered.h"
#include "dentry.h"
#include "inode.h"
#include "nfs.h"
#include "resolve/name.h"
#include "resolve/tag.h"
#include "served/node.h"

/* Lower dentries whose names or mounts follow rules that ours cannot mirror. */
#define UNSUPPORTED_DENTRY_FLAGS (DCACHE_NEED_AUTOMOUNT | DCACHE_MANAGE_TRANSIT)

static struct dentry *add_negative(struct dentry *dentry, struct qufs_meaning *meaning)
{
	struct qufs_dentry *info = qufs_dentry(dentry);

	info->lower = dget(meaning->entry);
	info->sequence = meaning->entry_sequence;
	info->generation = meaning->generation;
	info->view = qufs_dentry(dentry->d_parent)->view;
	info->stems_serial = meaning->stems_serial;
	info->refusal = meaning->refusal;
	/* Left unhashed, it serves this call alone. */
	if (meaning->absent_for_all)
		d_add(dentry, NULL);
	return NULL;
}

static struct inode *get_inode(struct dentry *dentry, const struct qufs_meaning *meaning)
{
	struct qufs_mount *mount = qufs_mount(dentry->d_sb);
	const struct qufs_representation *shown = meaning->shown;
	struct inode *lower = d_inode(meaning->target);
	u64 anchor = 0;

	if (shown && shown->kind != QUFS_CONTENT_STORED)
		return qufs_inode_generate(dentry->d_sb, lower, shown->size,
					   shown->flags & QUFS_SHOWN_MERGES);
	if (S_ISDIR(lower->i_mode)) {
		if (meaning->target->d_flags & UNSUPPORTED_DENTRY_FLAGS || IS_CASEFOLDED(lower))
			return ERR_PTR(-EREMOTE);
		anchor = meaning->derived ? atomic64_inc_return(&mount->last_anchor) :
					    qufs_inode(d_inode(dentry->d_parent))->anchor;
	}
	return qufs_inode_get(dentry->d_sb, lower, anchor);
}

/* rename() holds the lock that it takes to move a directory's old dentry here, so let that go. */
static struct dentry *splice(struct inode *inode, struct dentry *dentry)
{
	struct dentry *result, *old;

	if (!S_ISDIR(inode->i_mode))
		return d_splice_alias(inode, dentry);
	ihold(inode);
	result = d_splice_alias(inode, dentry);
	if (result != ERR_PTR(-ESTALE)) {
		iput(inode);
		return result;
	}
	old = d_find_any_alias(inode);
	if (old) {
		shrink_dcache_parent(old);
		dput(old);
	}
	d_prune_aliases(inode);
	return d_splice_alias(inode, dentry);
}

static struct dentry *add_positive(struct dentry *dentry, struct qufs_meaning *meaning)
{
	struct qufs_dentry *info = qufs_dentry(dentry);
	struct dentry *alias;
	struct inode *inode;

	if (meaning->shown) {
		alias = qufs_tag_find_twin(dentry, meaning->answer, meaning->shown);
		if (alias)
			return alias;
	}
	info->lower = dget(meaning->target);
	info->sequence = meaning->target_sequence;
	info->generation = meaning->generation;
	info->view = meaning->view;
	info->names_view = meaning->names_view;
	qufs_guard_if_in_view(dentry);
	if (meaning->derived) {
		info->shadow = dget(meaning->entry);
		info->shadow_sequence = meaning->entry_sequence;
	}
	info->simple = !meaning->derived && !meaning->shown &&
		       !(info->lower->d_flags & DCACHE_OP_REVALIDATE);
	inode = get_inode(dentry, meaning);
	if (IS_ERR(inode))
		return ERR_CAST(inode);
	if (meaning->shown && qufs_tag_create(dentry, meaning->answer, meaning->shown)) {
		iput(inode);
		return ERR_PTR(-ENOMEM);
	}

	alias = splice(inode, dentry);
	/* The directory was moved behind our back, and its cached names have come along. */
	if (!IS_ERR_OR_NULL(alias)) {
		WRITE_ONCE(qufs_dentry(alias)->view, meaning->view);
		WRITE_ONCE(qufs_dentry(alias)->misplaced, false);
		qufs_mount_next_generation(qufs_mount(dentry->d_sb));
	}
	return alias;
}

static struct dentry *add_unstored(struct dentry *dentry, struct qufs_meaning *meaning,
				   unsigned int flags)
{
	const struct qufs_mount *mount = qufs_mount(dentry->d_sb);
	struct qstr subject, word;
	int error;

	if (likely(!mount->options.history || !qufs_served_parse(&dentry->d_name, &subject, &word)))
		return add_negative(dentry, meaning);
	meaning->absent_for_all = false;
	if (meaning->view != QUFS_DEFAULT_VIEW || !qufs_mount_offers_served_view(dentry) ||
	    d_is_positive(meaning->entry) ||
	    qufs_name_is_hidden(mount, qufs_lower(dentry->d_parent), &subject))
		return add_negative(dentry, meaning);
	error = qufs_served_look_up_root(dentry, meaning->entry, meaning->entry_sequence);
	/* The name is reserved only while it resolves. */
	if (error == -ENOENT || (error && flags & (LOOKUP_CREATE | LOOKUP_RENAME_TARGET) &&
				 error != -ENOMEM && error != -EINTR))
		return add_negative(dentry, meaning);
	return ERR_PTR(error);
}

static int resolve(struct dentry *dentry, unsigned int flags, struct qufs_meaning *meaning)
{
	struct qufs_mount *mount = qufs_mount(dentry->d_sb);
	int result = qufs_name_resolve(dentry->d_parent, &dentry->d_name, 0, meaning);

	if (likely(!mount->nfs) || result || !meaning->answer ||
	    !qufs_nfs_is_due(meaning->answer, flags & LOOKUP_OPEN))
		return result;
	result = qufs_nfs_refresh_answer(mount, meaning->answer, flags & LOOKUP_OPEN);
	if (result <= 0)
		return result;
	qufs_meaning_release(meaning);
	return qufs_name_resolve(dentry->d_parent, &dentry->d_name, 0, meaning);
}

struct dentry *qufs_lookup(struct inode *directory, struct dentry *dentry, unsigned int flags)
{
	struct qufs_meaning meaning;
	struct dentry *result;

	result = ERR_PTR(resolve(dentry, flags, &meaning));
	if (!result)
		result = meaning.target ? add_positive(dentry, &meaning) :
					  add_unstored(dentry, &meaning, flags);
	qufs_meaning_release(&meaning);
	return result;
}
