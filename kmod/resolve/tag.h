/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * One path, different files.
 *
 * A quFile has a dentry for each representation that somebody sees, all hashed
 * under their names at once. A tag says which one a dentry is. The parent's
 * ->d_compare() lets a dentry match only if the caller's cached answer selects
 * it, so callers never evict each other and a warm lookup stays in RCU mode. A
 * caller that matches none falls through to ->lookup(), which asks the daemon.
 */
#ifndef QUFS_TAG_H
#define QUFS_TAG_H

#include "source.h"
#include "vfs/dentry.h"

struct qufs_tag {
	struct qufs_node *node;
	u32 rule;
	bool governed; /* false once the rule has gone: the dentry is then an ordinary one */
	bool once; /* made from an answer that was for one use; no lookup may find it again */
	bool pending; /* it gets its @data later, and is for one use too */
	bool sized;
	u8 view;
	u8 kind;
	struct path data;
	u64 variant;
	u64 name_hash;
	/*
	 * A grace period has passed since the dentry was last brought up to date, so
	 * every walk in RCU mode that finds it has had it judged by ->d_compare().
	 */
	bool settled;
	unsigned long grace_period;
	struct qufs_watch source; /* holds the source */
	struct qufs_watch generated_from; /* the origin, and the data, as they were */
	struct qufs_watch generated;
	struct dentry *dentry;
	struct hlist_node in_node;
	char name[]; /* as shown; empty for the source's own */
};

static inline struct qufs_tag *qufs_tag(const struct dentry *dentry)
{
	return smp_load_acquire(&qufs_dentry(dentry)->tag);
}

/* Tags a dentry that is being looked up. */
int qufs_tag_create(struct dentry *dentry, const struct qufs_cached_answer *answer,
		    const struct qufs_representation *shown);
/* Records the rule, if any, that a positive dentry is under as of the mount's @generation. */
int qufs_tag_follow_rules(struct dentry *dentry, u32 sequence, u32 generation);
/* Waits for pending content. Fails with -ESTALE if the name has come to mean something else. */
int qufs_tag_complete(struct dentry *dentry);
void qufs_tag_settle(struct dentry *dentry, struct qufs_tag *tag);
void qufs_tag_release(struct qufs_mount *mount, struct qufs_tag *tag);

/* A hashed dentry that is all that @dentry would become, with a reference, or NULL. */
struct dentry *qufs_tag_find_twin(struct dentry *dentry, const struct qufs_cached_answer *answer,
				  const struct qufs_representation *shown);
/* Checks the source's dentries other than @except, and drops those that are outdated. */
void qufs_tag_sweep(struct qufs_mount *mount, struct dentry *source, const struct dentry *except);
/* After a source was removed or moved: lets go of all that holds it or its container. */
void qufs_tag_source_left(struct dentry *dentry, struct dentry *lower_directory);

/* Whether what a derived or generated dentry was made from is as it was. */
static __always_inline bool qufs_tag_holds(const struct qufs_tag *tag,
					   const struct qufs_dentry *info)
{
	/* Only a file under its own name is anything without a rule. */
	if (!READ_ONCE(tag->governed) && (tag->kind != QUFS_CONTENT_STORED || info->shadow))
		return false;
	if (info->shadow && (qufs_sequence(info->shadow) != info->shadow_sequence ||
			     !qufs_watch_holds(&tag->source)))
		return false;
	return !tag->data.dentry ||
	       (qufs_watch_holds(&tag->generated_from) && qufs_watch_holds(&tag->generated));
}

static inline bool qufs_tag_names(const struct qufs_tag *tag,
				  const struct qufs_representation *shown)
{
	return shown->name_hash == tag->name_hash;
}

/* The entry of the current task's cached answer that this dentry is. For RCU readers. */
static __always_inline const struct qufs_representation *
qufs_tag_selected(const struct qufs_tag *tag, const struct qufs_dentry *info)
{
	const struct qufs_cached_answer *answer =
		qufs_node_answer(tag->node, READ_ONCE(tag->rule), tag->view);

	if (!answer)
		return NULL;
	if (answer->as_stored)
		return tag->kind == QUFS_CONTENT_STORED && !tag->name_hash ? answer->shown : NULL;
	for (unsigned int i = 0; i < answer->count; i++) {
		const struct qufs_representation *shown = &answer->shown[i];

		if (shown->origin == info->lower && shown->kind == tag->kind &&
		    shown->data.dentry == tag->data.dentry && shown->variant == tag->variant &&
		    qufs_tag_names(tag, shown))
			return shown;
	}
	return NULL;
}

#endif
