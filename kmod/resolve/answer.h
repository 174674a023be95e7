/* SPDX-License-Identifier: GPL-2.0-only */
/* What one kind of caller sees of one quFile. Immutable, counted, and freed by RCU. */
#ifndef QUFS_ANSWER_H
#define QUFS_ANSWER_H

#include <linux/jiffies.h>
#include <linux/refcount.h>

#include "caller.h"
#include "watch.h"

/* Sets of BIT(enum qufs_edit_kind). The daemon judges an edit that is in neither. */
struct qufs_edits {
	u16 allowed;
	u16 refused;
};

#define QUFS_ALL_EDITS (BIT(QUFS_EDIT_KINDS) - 1)

struct qufs_representation {
	struct dentry *origin;
	struct path data; /* QUFS_CONTENT_GENERATED, unless it is pending */
	loff_t size; /* of generated content, if that is known */
	u64 variant;
	const char *name; /* NULL for the source's own */
	u64 name_hash; /* with its length; 0 for the source's own */
	struct qufs_edits edits;
	u8 kind;
	u8 flags; /* QUFS_SHOWN_* */
};

struct qufs_cached_answer {
	struct hlist_node in_node;
	u32 rule;
	u32 fields;
	u8 view;
	u8 count;
	u8 watch_count;
	bool as_stored; /* it shows just the source as it is, for as long as that keeps its name */
	bool pending; /* some of its content is */
	bool by_ctime; /* some watch is */
	bool expires;
	bool once; /* it serves the call that asked, and is never cached */
	bool used; /* since the cache last looked for something to evict */
	unsigned long expiry_jiffies;
	unsigned long refreshed_jiffies; /* on NFS: when its watches were last brought up to date */
	struct qufs_watch *watches; /* the source's is first */
	struct qufs_caller caller;
	struct qufs_node *node; /* while cached */
	struct list_head in_age_order;
	refcount_t references;
	struct rcu_head rcu;
	struct qufs_representation shown[];
};

struct qufs_mount;
struct qufs_upcall;

/*
 * Validates a reply to QUFS_REQUEST_RESOLVE, caches its answers and returns the
 * first. Fails with -ESTALE if that one is already outdated.
 */
struct qufs_cached_answer *qufs_answers_accept(struct qufs_mount *mount,
					       const struct qufs_upcall *upcall,
					       const struct qufs_reply *reply);
void qufs_answer_put(struct qufs_cached_answer *answer);

/* The representation shown as @name, if any. */
const struct qufs_representation *qufs_answer_find(const struct qufs_cached_answer *answer,
						   const struct qstr *name, bool is_source_name);
/* The one of that content, whatever has changed since it was shown; by preference as @name_hash. */
const struct qufs_representation *qufs_answer_find_content(const struct qufs_cached_answer *answer,
							   const struct dentry *origin, u8 kind,
							   u64 variant, u64 name_hash);
const struct qufs_watch *qufs_answer_watch(const struct qufs_cached_answer *answer,
					   const struct dentry *dentry);

static __always_inline bool qufs_answer_holds(const struct qufs_cached_answer *answer)
{
	if (answer->as_stored)
		return qufs_sequence(answer->watches->dentry) == answer->watches->sequence;
	if (answer->expires && time_after_eq(jiffies, answer->expiry_jiffies))
		return false;
	for (unsigned int i = 0; i < answer->watch_count; i++) {
		if (!qufs_watch_holds(&answer->watches[i]))
			return false;
	}
	return true;
}

#endif
