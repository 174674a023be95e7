// SPDX-License-Identifier: GPL-2.0-only
#include "listing.h"

#include <linux/namei.h>
#include <linux/slab.h>

#include <qufs/names.h>

#include "name.h"
#include "stems.h"
#include "vfs/dentry.h"
#include "vfs/scan.h"

struct entry {
	struct list_head link;
	u64 inode;
	u16 length;
	u8 type;
	char name[];
};

struct qufs_listing {
	struct list_head entries;
	struct list_head *cursor; /* the entry at @position, or the head for the end */
	loff_t position;
};

/* Adds before @place. */
static int add(struct list_head *place, const struct qstr *name, u64 inode, unsigned int type)
{
	struct entry *entry = kmalloc(struct_size(entry, name, name->len), GFP_KERNEL_ACCOUNT);

	if (!entry)
		return -ENOMEM;
	entry->inode = inode;
	entry->length = name->len;
	entry->type = type;
	memcpy(entry->name, name->name, name->len);
	list_add_tail(&entry->link, place);
	return 0;
}

static int add_lower_entry(void *entries, const struct qstr *name, u64 inode, unsigned int type)
{
	return add(entries, name, inode, type);
}

static bool ends_listing(int error)
{
	return error == -ENOMEM || error == -EINTR;
}

/* Lists a name only if looking it up would lead to this source, so no name comes twice. */
static int add_logical_name(struct dentry *directory, struct entry *place, const struct qstr *name,
			    const struct dentry *source)
{
	struct qufs_meaning meaning;
	int error = qufs_name_resolve(directory, name, QUFS_REQUEST_LISTING, &meaning);

	if (error && !ends_listing(error))
		error = meaning.entry && d_is_positive(meaning.entry) ?
				0 :
				add(&place->link, name, place->inode, DT_REG);
	else if (!error && meaning.answer && meaning.answer->watches[0].dentry == source)
		error = add(&place->link, name, d_inode(meaning.target)->i_ino, DT_REG);
	qufs_meaning_release(&meaning);
	return error;
}

/*
 * A quFile whose policy cannot be asked is still listed, under the name that it
 * most likely has, so that using it gives an error and no backup misses it.
 */
static int add_unresolved(struct dentry *directory, struct entry *entry, bool *keep)
{
	const struct qstr stem = QSTR_INIT(entry->name, entry->length - QUFS_SUFFIX_LENGTH);

	*keep = !qufs_name_is_container(entry->name, entry->length);
	return *keep || qufs_name_is_dots(&stem) ? 0 :
						   add_logical_name(directory, entry, &stem, NULL);
}

static int add_shown(struct dentry *directory, struct entry *entry,
		     const struct qufs_cached_answer *answer, bool *keep)
{
	const struct dentry *source = answer->watches[0].dentry;
	int error = 0;

	*keep = false;
	for (unsigned int i = 0; !error && i < answer->count; i++) {
		const char *text = answer->shown[i].name;

		if (text) {
			const struct qstr name = QSTR_INIT(text, strlen(text));

			error = add_logical_name(directory, entry, &name, source);
		} else {
			*keep = d_is_reg(source);
		}
	}
	return error;
}

/* Puts the names that a source shows before its entry, and says whether that entry stays. */
static int expand(struct dentry *directory, struct entry *entry, bool *keep)
{
	struct dentry *lower =
		lookup_one_len_unlocked(entry->name, qufs_lower(directory), entry->length);
	struct qufs_cached_answer *answer = ERR_CAST(lower);
	int error = 0;

	if (!IS_ERR(lower)) {
		answer = qufs_source_resolve(qufs_mount(directory->d_sb), lower,
					     qufs_dentry(directory)->view, QUFS_REQUEST_LISTING);
		*keep = d_is_positive(lower);
		dput(lower);
	}
	if (IS_ERR(answer))
		error = ends_listing(PTR_ERR(answer)) ? PTR_ERR(answer) :
							add_unresolved(directory, entry, keep);
	else if (answer)
		error = add_shown(directory, entry, answer, keep);
	qufs_answer_put(answer);
	return error;
}

static int expand_all(struct dentry *directory, struct qufs_listing *listing)
{
	struct entry *entry, *next;

	list_for_each_entry_safe(entry, next, &listing->entries, link) {
		const struct qstr name = QSTR_INIT(entry->name, entry->length);
		bool keep = !qufs_name_is_hidden(qufs_mount(directory->d_sb), qufs_lower(directory),
						 &name);

		if (keep && qufs_stems_has(d_inode(directory), &name)) {
			const int error = expand(directory, entry, &keep);

			if (error)
				return error;
		}
		if (!keep) {
			list_del(&entry->link);
			kfree(entry);
		}
		cond_resched();
	}
	return 0;
}

struct qufs_listing *qufs_listing_take(struct dentry *directory)
{
	struct qufs_listing *listing = kzalloc(sizeof(*listing), GFP_KERNEL_ACCOUNT);
	int error;

	if (!listing)
		return ERR_PTR(-ENOMEM);
	INIT_LIST_HEAD(&listing->entries);
	error = qufs_scan(qufs_mount(directory->d_sb), qufs_lower(directory), add_lower_entry,
			  &listing->entries);
	if (!error)
		error = expand_all(directory, listing);
	if (error) {
		qufs_listing_free(listing);
		return ERR_PTR(error);
	}
	listing->cursor = listing->entries.next;
	return listing;
}

void qufs_listing_free(struct qufs_listing *listing)
{
	struct entry *entry, *next;

	if (!listing)
		return;
	list_for_each_entry_safe(entry, next, &listing->entries, link)
		kfree(entry);
	kfree(listing);
}

void qufs_listing_emit(struct qufs_listing *listing, struct dir_context *context)
{
	if (context->pos < listing->position) {
		listing->cursor = listing->entries.next;
		listing->position = 0;
	}
	for (; listing->cursor != &listing->entries; listing->cursor = listing->cursor->next) {
		const struct entry *entry = list_entry(listing->cursor, struct entry, link);

		if (listing->position == context->pos) {
			if (!dir_emit(context, entry->name, entry->length, entry->inode,
				      entry->type))
				return;
			context->pos++;
		}
		listing->position++;
	}
}
