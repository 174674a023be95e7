/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The answers of one mount. Each source has a node, which lists the answers
 * for its different callers. Readers use RCU alone. The cache is bounded for
 * each node and in all, and shrinks with the mount's dentries and inodes.
 */
#ifndef QUFS_CACHE_H
#define QUFS_CACHE_H

#include <linux/rhashtable-types.h>

#include "answer.h"

#define QUFS_ANSWERS_PER_SOURCE 64

struct qufs_node {
	struct hlist_head answers; /* newest first */
	struct dentry *source; /* held by each answer and tag, and so not by the node */
	struct hlist_head tags;
	struct rhash_head in_table;
	struct rcu_head rcu;
};

struct qufs_cache {
	spinlock_t lock; /* covers all changes, to the nodes' lists too */
	struct rhashtable nodes;
	struct list_head in_age_order;
	unsigned long count;
	unsigned long limit;
	u64 epoch; /* an answer that was worked out in an earlier one is refused */
};

int qufs_cache_init(struct qufs_cache *cache);
void qufs_cache_destroy(struct qufs_cache *cache);
u64 qufs_cache_epoch(struct qufs_cache *cache);

/* Fails with -ESTALE if @epoch is over. An answer that is for one use is only checked. */
int qufs_cache_insert(struct qufs_cache *cache, struct qufs_cached_answer *answer, u64 epoch);
/* The current task's answer, with a reference, or NULL. */
struct qufs_cached_answer *qufs_cache_get(struct qufs_cache *cache, struct dentry *source, u32 rule,
					  u8 view);

void qufs_cache_clear(struct qufs_cache *cache);
void qufs_cache_invalidate(struct qufs_cache *cache, u32 fields);
void qufs_cache_prune(struct qufs_cache *cache);
void qufs_cache_forget(struct qufs_cache *cache, struct dentry *source);
unsigned long qufs_cache_shrink(struct qufs_cache *cache, unsigned long scan_count);

/* These keep a source's node alive for as long as @link is in its list of tags. */
struct qufs_node *qufs_cache_link(struct qufs_cache *cache, struct dentry *source,
				  struct hlist_node *link);
void qufs_cache_unlink(struct qufs_cache *cache, struct qufs_node *node, struct hlist_node *link);
/* Call with the cache's lock or under rcu_read_lock(). */
struct qufs_node *qufs_cache_find_node(struct qufs_cache *cache, struct dentry *source);

/* The current task's answer, or NULL. Call as an RCU reader of any kind. */
static __always_inline struct qufs_cached_answer *qufs_node_answer(const struct qufs_node *node,
								   u32 rule, u8 view)
{
	struct qufs_cached_answer *answer;

	hlist_for_each_entry_rcu(answer, &node->answers, in_node, rcu_read_lock_any_held()) {
		if (answer->view != view || answer->rule != rule ||
		    !qufs_caller_is_current(&answer->caller, answer->fields) ||
		    !qufs_answer_holds(answer))
			continue;
		if (unlikely(!READ_ONCE(answer->used)))
			WRITE_ONCE(answer->used, true);
		return answer;
	}
	return NULL;
}

#endif
