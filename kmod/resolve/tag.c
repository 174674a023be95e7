// SPDX-License-Identifier: GPL-2.0-only
#include "tag.h"

#include <linux/slab.h>

/* A source has a few dentries. This only bounds a sweep that races with new lookups. */
#define SWEEP_LIMIT 1024

static struct qufs_tag *allocate_tag(struct dentry *dentry, struct dentry *source, const char *name)
{
	struct qufs_tag *tag =
		kzalloc(struct_size(tag, name, strlen(name) + 1), GFP_KERNEL_ACCOUNT);

	if (!tag)
		return NULL;
	memcpy(tag->name, name, strlen(name));
	tag->dentry = dentry;
	tag->kind = QUFS_CONTENT_STORED;
	tag->source.dentry = source;
	tag->node = qufs_cache_link(&qufs_mount(dentry->d_sb)->cache, source, &tag->in_node);
	if (!tag->node) {
		kfree(tag);
		return NULL;
	}
	dget(source);
	return tag;
}

/* The caller frees the tag itself, after an RCU grace period if it was ever published. */
void qufs_tag_release(struct qufs_mount *mount, struct qufs_tag *tag)
{
	qufs_cache_unlink(&mount->cache, tag->node, &tag->in_node);
	path_put(&tag->data);
	dput(tag->source.dentry);
}

/* Set only where it is needed: it slows lookups a little, and overlayfs refuses it. */
static void make_parent_compare(struct dentry *dentry)
{
	struct dentry *parent = dget_parent(dentry);

	if (!(READ_ONCE(parent->d_flags) & DCACHE_OP_COMPARE)) {
		spin_lock(&parent->d_lock);
		parent->d_flags |= DCACHE_OP_COMPARE;
		spin_unlock(&parent->d_lock);
	}
	dput(parent);
}

static void watch_data(struct qufs_tag *tag, const struct qufs_cached_answer *answer,
		       const struct qufs_representation *shown)
{
	if (!shown->data.dentry || answer->once)
		return;
	tag->generated_from = *qufs_answer_watch(answer, shown->origin);
	tag->generated_from.by_writers = false;
	tag->generated = *qufs_answer_watch(answer, shown->data.dentry);
}

int qufs_tag_create(struct dentry *dentry, const struct qufs_cached_answer *answer,
		    const struct qufs_representation *shown)
{
	struct qufs_tag *tag = allocate_tag(dentry, answer->watches[0].dentry, shown->name ?: "");

	if (!tag)
		return -ENOMEM;
	tag->source.sequence = answer->watches[0].sequence;
	tag->rule = answer->rule;
	tag->governed = true;
	tag->view = answer->view;
	tag->kind = shown->kind;
	tag->variant = shown->variant;
	tag->name_hash = shown->name_hash;
	tag->data = shown->data;
	path_get(&tag->data);
	tag->pending = shown->flags & QUFS_SHOWN_PENDING;
	tag->sized = shown->flags & QUFS_SHOWN_SIZED;
	tag->once = tag->pending || (tag->data.dentry && answer->once);
	if (tag->once)
		qufs_dentry_use_once(dentry);
	watch_data(tag, answer, shown);
	make_parent_compare(dentry);
	smp_store_release(&qufs_dentry(dentry)->tag, tag);
	return 0;
}

int qufs_tag_complete(struct dentry *dentry)
{
	struct qufs_tag *tag = qufs_tag(dentry);
	struct qufs_cached_answer *answer = qufs_source_resolve(
		qufs_mount(dentry->d_sb), tag->source.dentry, tag->view, QUFS_REQUEST_WAIT);
	const struct qufs_representation *shown;
	int error = -ESTALE;

	if (IS_ERR_OR_NULL(answer))
		return answer ? PTR_ERR(answer) : -ESTALE;
	shown = qufs_answer_find_content(answer, qufs_lower(dentry), tag->kind, tag->variant,
					 tag->name_hash);
	if (shown && shown->data.dentry) {
		path_get(&shown->data);
		spin_lock(&dentry->d_lock);
		if (tag->pending) {
			watch_data(tag, answer, shown);
			tag->data = shown->data;
			i_size_write(d_inode(dentry), shown->size);
			smp_store_release(&tag->pending, false);
			shown = NULL;
		}
		spin_unlock(&dentry->d_lock);
		if (shown)
			path_put(&shown->data);
		error = 0;
	}
	qufs_answer_put(answer);
	return error;
}

/* A file that comes under a rule keeps its dentry, which may be open or have a mount on it. */
static struct qufs_tag *adopt(struct dentry *dentry)
{
	struct qufs_dentry *info = qufs_dentry(dentry);
	struct qufs_tag *tag = allocate_tag(dentry, info->lower, "");
	struct qufs_tag *earlier;

	if (!tag)
		return NULL;
	tag->view = info->view;
	WRITE_ONCE(info->simple, false);
	earlier = cmpxchg(&info->tag, NULL, tag);
	if (!earlier)
		return tag;
	qufs_tag_release(qufs_mount(dentry->d_sb), tag);
	kfree(tag);
	return earlier;
}

int qufs_tag_follow_rules(struct dentry *dentry, u32 sequence, u32 generation)
{
	struct qufs_mount *mount = qufs_mount(dentry->d_sb);
	struct qufs_dentry *info = qufs_dentry(dentry);
	struct qufs_tag *tag = qufs_tag(dentry);
	struct qufs_source source = {};
	int governed = 0;

	if (d_is_reg(dentry) && !info->nameless)
		governed = qufs_source_classify(mount, tag ? tag->source.dentry : info->lower,
						info->view, &source);
	if (governed > 0 && info->shadow && tag->view == info->view) {
		const struct qstr name = QSTR_INIT(tag->name, strlen(tag->name));

		governed = qufs_source_may_show(mount, source.lower, &name);
	}
	if (governed < 0)
		return governed;
	if (governed) {
		tag = tag ?: adopt(dentry);
		if (!tag)
			return -ENOMEM;
		make_parent_compare(dentry);
	}

	spin_lock(&dentry->d_lock);
	tag = info->tag;
	if (generation != qufs_mount_generation(mount) ||
	    (sequence != QUFS_NO_SEQUENCE && sequence != qufs_sequence(info->lower))) {
		spin_unlock(&dentry->d_lock);
		return -EAGAIN;
	}
	if (tag) {
		WRITE_ONCE(tag->settled, false);
		tag->grace_period = 0;
		if (!info->shadow)
			WRITE_ONCE(tag->view, info->view);
		WRITE_ONCE(tag->rule, source.rule);
		WRITE_ONCE(tag->governed, governed);
	}
	/* A derived dentry is compared with the sequence that it began with, for good. */
	if (!info->shadow)
		smp_store_release(&info->sequence, sequence);
	smp_store_release(&info->generation, generation);
	spin_unlock(&dentry->d_lock);
	return 0;
}

/* Call for a hashed dentry that has just been found up to date. */
void qufs_tag_settle(struct dentry *dentry, struct qufs_tag *tag)
{
	const unsigned long awaited = READ_ONCE(tag->grace_period);

	if (awaited && !poll_state_synchronize_rcu(awaited))
		return;
	spin_lock(&dentry->d_lock);
	if (!tag->grace_period)
		WRITE_ONCE(tag->grace_period, start_poll_synchronize_rcu());
	else if (tag->grace_period == awaited)
		WRITE_ONCE(tag->settled, true);
	spin_unlock(&dentry->d_lock);
}

/* With the cache locked, a listed dentry has not yet reached ->d_release(). */
static bool is_live(const struct qufs_tag *tag)
{
	return !d_unhashed(tag->dentry) && qufs_tag(tag->dentry) == tag && !tag->once;
}

static bool is_up_to_date(const struct qufs_tag *tag)
{
	return qufs_dentry_is_checked(tag->dentry) && qufs_tag_holds(tag, qufs_dentry(tag->dentry));
}

static bool has_same_name(struct dentry *candidate, const struct dentry *dentry)
{
	bool same;

	spin_lock(&candidate->d_lock);
	same = candidate->d_parent == dentry->d_parent &&
	       candidate->d_name.len == dentry->d_name.len &&
	       !memcmp(candidate->d_name.name, dentry->d_name.name, dentry->d_name.len);
	spin_unlock(&candidate->d_lock);
	return same;
}

struct dentry *qufs_tag_find_twin(struct dentry *dentry, const struct qufs_cached_answer *answer,
				  const struct qufs_representation *shown)
{
	struct qufs_cache *cache = &qufs_mount(dentry->d_sb)->cache;
	struct dentry *twin = NULL;
	struct qufs_node *node;
	struct qufs_tag *tag;

	spin_lock(&cache->lock);
	node = qufs_cache_find_node(cache, answer->watches[0].dentry);
	if (!node)
		goto unlock;
	hlist_for_each_entry(tag, &node->tags, in_node) {
		if (is_live(tag) && tag->view == answer->view && tag->kind == shown->kind &&
		    tag->data.dentry == shown->data.dentry && qufs_tag_names(tag, shown) &&
		    qufs_lower(tag->dentry) == shown->origin &&
		    has_same_name(tag->dentry, dentry) && is_up_to_date(tag) &&
		    lockref_get_not_dead(&tag->dentry->d_lockref)) {
			twin = tag->dentry;
			break;
		}
	}
unlock:
	spin_unlock(&cache->lock);
	return twin;
}

static struct dentry *get_unchecked(struct qufs_cache *cache, struct dentry *source,
				    const struct dentry *except)
{
	struct dentry *found = NULL;
	struct qufs_node *node;
	struct qufs_tag *tag;

	spin_lock(&cache->lock);
	node = qufs_cache_find_node(cache, source);
	if (!node)
		goto unlock;
	hlist_for_each_entry(tag, &node->tags, in_node) {
		if (tag->dentry != except && is_live(tag) && !is_up_to_date(tag) &&
		    !qufs_dentry_is_moving(tag->dentry) &&
		    lockref_get_not_dead(&tag->dentry->d_lockref)) {
			found = tag->dentry;
			break;
		}
	}
unlock:
	spin_unlock(&cache->lock);
	return found;
}

void qufs_tag_sweep(struct qufs_mount *mount, struct dentry *source, const struct dentry *except)
{
	for (unsigned int i = 0; i < SWEEP_LIMIT; i++) {
		struct dentry *dentry = get_unchecked(&mount->cache, source, except);

		if (!dentry)
			break;
		if (qufs_dentry_check(dentry) <= 0)
			d_invalidate(dentry);
		dput(dentry);
	}
}

void qufs_tag_source_left(struct dentry *dentry, struct dentry *lower_directory)
{
	struct qufs_mount *mount = qufs_mount(dentry->d_sb);
	const struct qufs_tag *tag = qufs_tag(dentry);
	struct dentry *source = tag ? tag->source.dentry : qufs_lower(dentry);

	if (!tag && !d_is_dir(dentry))
		return;
	qufs_cache_forget(&mount->cache, source);
	qufs_tag_sweep(mount, source, dentry);
	if (qufs_lower_is_container(mount, lower_directory)) {
		qufs_cache_forget(&mount->cache, lower_directory);
		qufs_tag_sweep(mount, lower_directory, dentry);
	}
}
