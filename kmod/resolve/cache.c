// SPDX-License-Identifier: GPL-2.0-only
#include "cache.h"

#include <linux/rhashtable.h>
#include <linux/slab.h>

/* An answer pins about 2 KiB, lower dentry and inode included: at most 1/16 of memory in all. */
#define BYTES_OF_MEMORY_PER_ANSWER (32 * 1024)

static const struct rhashtable_params table_parameters = {
	.key_offset = offsetof(struct qufs_node, source),
	.key_len = sizeof(struct dentry *),
	.head_offset = offsetof(struct qufs_node, in_table),
	.automatic_shrinking = true,
};

int qufs_cache_init(struct qufs_cache *cache)
{
	spin_lock_init(&cache->lock);
	INIT_LIST_HEAD(&cache->in_age_order);
	cache->limit = div_u64((u64)totalram_pages() << PAGE_SHIFT, BYTES_OF_MEMORY_PER_ANSWER);
	return rhashtable_init(&cache->nodes, &table_parameters);
}

void qufs_cache_destroy(struct qufs_cache *cache)
{
	qufs_cache_clear(cache);
	WARN_ON_ONCE(atomic_read(&cache->nodes.nelems));
	rhashtable_destroy(&cache->nodes);
}

u64 qufs_cache_epoch(struct qufs_cache *cache)
{
	u64 epoch;

	spin_lock(&cache->lock);
	epoch = cache->epoch;
	spin_unlock(&cache->lock);
	return epoch;
}

struct qufs_node *qufs_cache_find_node(struct qufs_cache *cache, struct dentry *source)
{
	return rhashtable_lookup_fast(&cache->nodes, &source, table_parameters);
}

/* Returns the source's node, or NULL. It uses or frees @fresh, made before the cache was locked. */
static struct qufs_node *get_node(struct qufs_cache *cache, struct dentry *source,
				  struct qufs_node *fresh)
{
	struct qufs_node *node;

	if (!fresh)
		return NULL;
	fresh->source = source;
	node = rhashtable_lookup_get_insert_fast(&cache->nodes, &fresh->in_table, table_parameters);
	if (!node)
		return fresh;
	kfree(fresh);
	return IS_ERR(node) ? NULL : node;
}

static void free_node_if_empty(struct qufs_cache *cache, struct qufs_node *node)
{
	if (!hlist_empty(&node->answers) || !hlist_empty(&node->tags))
		return;
	rhashtable_remove_fast(&cache->nodes, &node->in_table, table_parameters);
	kfree_rcu(node, rcu);
}

/* Putting an answer may sleep, so evicted ones wait on @doomed until the lock is dropped. */
static void evict(struct qufs_cache *cache, struct qufs_cached_answer *answer,
		  struct list_head *doomed)
{
	hlist_del_rcu(&answer->in_node);
	list_move(&answer->in_age_order, doomed);
	WRITE_ONCE(cache->count, cache->count - 1);
	free_node_if_empty(cache, answer->node);
}

static void put_evicted(struct list_head *doomed)
{
	struct qufs_cached_answer *answer, *next;

	list_for_each_entry_safe(answer, next, doomed, in_age_order) {
		qufs_answer_put(answer);
		cond_resched();
	}
}

/* Gives the oldest answer a second chance if it has been used. Returns whether it went. */
static bool evict_oldest(struct qufs_cache *cache, struct list_head *doomed, bool even_if_used)
{
	struct qufs_cached_answer *answer =
		list_first_entry(&cache->in_age_order, struct qufs_cached_answer, in_age_order);

	if (!even_if_used && READ_ONCE(answer->used) && qufs_answer_holds(answer)) {
		WRITE_ONCE(answer->used, false);
		list_move_tail(&answer->in_age_order, &cache->in_age_order);
		return false;
	}
	evict(cache, answer, doomed);
	return true;
}

static bool supersedes(const struct qufs_cached_answer *new, const struct qufs_cached_answer *old)
{
	return new->view == old->view &&new->fields ==
	       old->fields &&qufs_callers_agree(&new->caller, &old->caller, new->fields);
}

static void make_room(struct qufs_cache *cache, struct qufs_cached_answer *newest,
		      struct list_head *doomed)
{
	struct qufs_cached_answer *answer;
	struct hlist_node *next;
	unsigned int kept = 0;

	hlist_for_each_entry_safe(answer, next, &newest->node->answers, in_node) {
		if (answer != newest && (kept == QUFS_ANSWERS_PER_SOURCE ||
					 supersedes(newest, answer) || !qufs_answer_holds(answer)))
			evict(cache, answer, doomed);
		else
			kept++;
	}
	for (unsigned int spared = 0; cache->count > cache->limit; spared++)
		evict_oldest(cache, doomed, spared >= 32);
}

int qufs_cache_insert(struct qufs_cache *cache, struct qufs_cached_answer *answer, u64 epoch)
{
	struct qufs_node *node;
	LIST_HEAD(doomed);
	int error = 0;

	if (answer->once)
		return qufs_cache_epoch(cache) == epoch ? 0 : -ESTALE;
	node = kzalloc(sizeof(*node), GFP_KERNEL);
	spin_lock(&cache->lock);
	node = get_node(cache, answer->watches[0].dentry, node);
	if (!node) {
		error = -ENOMEM;
	} else if (cache->epoch == epoch) {
		refcount_inc(&answer->references);
		answer->node = node;
		hlist_add_head_rcu(&answer->in_node, &node->answers);
		list_add_tail(&answer->in_age_order, &cache->in_age_order);
		WRITE_ONCE(cache->count, cache->count + 1);
		make_room(cache, answer, &doomed);
	} else {
		free_node_if_empty(cache, node);
		error = -ESTALE;
	}
	spin_unlock(&cache->lock);
	put_evicted(&doomed);
	return error;
}

struct qufs_cached_answer *qufs_cache_get(struct qufs_cache *cache, struct dentry *source, u32 rule,
					  u8 view)
{
	struct qufs_cached_answer *answer = NULL;
	struct qufs_node *node;

	rcu_read_lock();
	node = qufs_cache_find_node(cache, source);
	if (node)
		answer = qufs_node_answer(node, rule, view);
	if (answer && !refcount_inc_not_zero(&answer->references))
		answer = NULL;
	rcu_read_unlock();
	return answer;
}

/* Evicts the answers that have lapsed or read one of @fields, or all of them. */
static void evict_many(struct qufs_cache *cache, u32 fields, bool all)
{
	struct qufs_cached_answer *answer, *next;
	LIST_HEAD(doomed);

	spin_lock(&cache->lock);
	if (all || fields)
		cache->epoch++;
	list_for_each_entry_safe(answer, next, &cache->in_age_order, in_age_order) {
		if (all || answer->fields & fields || !qufs_answer_holds(answer))
			evict(cache, answer, &doomed);
	}
	spin_unlock(&cache->lock);
	put_evicted(&doomed);
}

void qufs_cache_clear(struct qufs_cache *cache)
{
	evict_many(cache, 0, true);
}

void qufs_cache_invalidate(struct qufs_cache *cache, u32 fields)
{
	evict_many(cache, fields, false);
}

void qufs_cache_prune(struct qufs_cache *cache)
{
	evict_many(cache, 0, false);
}

void qufs_cache_forget(struct qufs_cache *cache, struct dentry *source)
{
	struct qufs_cached_answer *answer;
	struct hlist_node *next;
	struct qufs_node *node;
	LIST_HEAD(doomed);

	spin_lock(&cache->lock);
	node = qufs_cache_find_node(cache, source);
	if (node) {
		hlist_for_each_entry_safe(answer, next, &node->answers, in_node)
			evict(cache, answer, &doomed);
	}
	spin_unlock(&cache->lock);
	put_evicted(&doomed);
}

unsigned long qufs_cache_shrink(struct qufs_cache *cache, unsigned long scan_count)
{
	unsigned long freed = 0;
	LIST_HEAD(doomed);

	spin_lock(&cache->lock);
	for (; scan_count && cache->count; scan_count--)
		freed += evict_oldest(cache, &doomed, false);
	spin_unlock(&cache->lock);
	put_evicted(&doomed);
	return freed;
}

struct qufs_node *qufs_cache_link(struct qufs_cache *cache, struct dentry *source,
				  struct hlist_node *link)
{
	struct qufs_node *node = kzalloc(sizeof(*node), GFP_KERNEL);

	spin_lock(&cache->lock);
	node = get_node(cache, source, node);
	if (node)
		hlist_add_head(link, &node->tags);
	spin_unlock(&cache->lock);
	return node;
}

void qufs_cache_unlink(struct qufs_cache *cache, struct qufs_node *node, struct hlist_node *link)
{
	spin_lock(&cache->lock);
	hlist_del(link);
	free_node_if_empty(cache, node);
	spin_unlock(&cache->lock);
}
