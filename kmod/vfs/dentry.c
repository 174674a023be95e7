// SPDX-License-Identifier: GPL-2.0-only
#include "dentry.h"

#include <linux/namei.h>
#include <linux/slab.h>

#include "covered.h"
#include "inode.h"
#include "nfs.h"
#include "resolve/edit.h"
#include "resolve/tag.h"
#include "served/node.h"

static struct kmem_cache *dentry_cache;

int __init qufs_dentries_init(void)
{
	dentry_cache = KMEM_CACHE(qufs_dentry, SLAB_RECLAIM_ACCOUNT | SLAB_ACCOUNT);
	return dentry_cache ? 0 : -ENOMEM;
}

void qufs_dentries_exit(void)
{
	kmem_cache_destroy(dentry_cache);
}

static int qufs_d_init(struct dentry *dentry)
{
	struct qufs_dentry *info = kmem_cache_zalloc(dentry_cache, GFP_KERNEL);

	if (!info)
		return -ENOMEM;
	info->sequence = QUFS_NO_SEQUENCE;
	info->moving_from = QUFS_NO_SEQUENCE;
	dentry->d_fsdata = info;
	dentry->d_flags &= ~DCACHE_OP_COMPARE; /* until it has a tagged child */
	return 0;
}

static void free_after_readers(struct rcu_head *rcu)
{
	struct qufs_dentry *info = container_of(rcu, struct qufs_dentry, rcu);

	kfree(info->tag);
	kmem_cache_free(dentry_cache, info);
}

static void qufs_d_release(struct dentry *dentry)
{
	struct qufs_dentry *info = qufs_dentry(dentry);

	if (info->tag)
		qufs_tag_release(qufs_mount(dentry->d_sb), info->tag);
	dput(info->twin);
	dput(info->shadow);
	dput(info->lower);
	call_rcu(&info->rcu, free_after_readers);
}

void qufs_dentry_use_once(struct dentry *dentry)
{
	spin_lock(&dentry->d_lock);
	dentry->d_flags |= DCACHE_DONTCACHE;
	spin_unlock(&dentry->d_lock);
}

struct dentry *qufs_locate(struct dentry *dentry, struct name_snapshot *name)
{
	for (;;) {
		const unsigned int sequence = read_seqcount_begin(&dentry->d_seq);
		struct dentry *parent = dget_parent(dentry);

		take_dentry_name_snapshot(name, dentry);
		if (!read_seqcount_retry(&dentry->d_seq, sequence))
			return parent;
		release_dentry_name_snapshot(name);
		dput(parent);
	}
}

char *qufs_lower_spell(const struct qufs_mount *mount, struct dentry *lower, char *buffer,
		       size_t size)
{
	char *start = buffer + size - 1;
	int error = 0;

	*start = '\0';
	read_seqlock_excl(&rename_lock);
	for (; lower != mount->lower.dentry; lower = lower->d_parent) {
		if (IS_ROOT(lower) || start - buffer <= lower->d_name.len) {
			error = IS_ROOT(lower) ? -ESTALE : -ENAMETOOLONG;
			break;
		}
		start -= lower->d_name.len;
		memcpy(start, lower->d_name.name, lower->d_name.len);
		*--start = '/';
	}
	read_sequnlock_excl(&rename_lock);
	if (!*start)
		*--start = '/';
	return error ? ERR_PTR(error) : start;
}

u32 qufs_lower_sequence_at(struct dentry *lower, const struct dentry *lower_parent,
			   const struct qstr *name)
{
	u32 sequence = QUFS_NO_SEQUENCE;

	spin_lock(&lower->d_lock);
	if (!d_unhashed(lower) && lower->d_parent == lower_parent &&
	    lower->d_name.len == name->len && !memcmp(lower->d_name.name, name->name, name->len))
		sequence = qufs_sequence(lower);
	spin_unlock(&lower->d_lock);
	return sequence;
}

/* The lower's sequence if it is still where the dentry says, else QUFS_NO_SEQUENCE. */
static u32 find_sequence(struct dentry *dentry)
{
	const struct qufs_dentry *info = qufs_dentry(dentry);
	struct name_snapshot name;
	struct dentry *parent;
	u32 sequence;

	if (READ_ONCE(info->misplaced))
		return QUFS_NO_SEQUENCE;
	if (info->shadow)
		return qufs_sequence(info->lower) == info->sequence &&
				       qufs_sequence(info->shadow) == info->shadow_sequence ?
			       info->sequence :
			       QUFS_NO_SEQUENCE;
	parent = qufs_locate(dentry, &name);
	sequence = qufs_lower_sequence_at(info->lower, qufs_lower(parent), &name.name);
	release_dentry_name_snapshot(&name);
	dput(parent);
	return sequence;
}

int qufs_dentry_check(struct dentry *dentry)
{
	const struct qufs_tag *tag;
	u32 sequence, own_sequence;
	bool moving;
	int error;

	do {
		const u32 generation = qufs_mount_generation(qufs_mount(dentry->d_sb));

		own_sequence = read_seqcount_begin(&dentry->d_seq);
		sequence = find_sequence(dentry);
		smp_rmb();
		moving = qufs_dentry_is_moving(dentry);
		error = qufs_tag_follow_rules(dentry, sequence, generation);
	} while (error == -EAGAIN || read_seqcount_retry(&dentry->d_seq, own_sequence));
	if (error)
		return error == -ESTALE ? 0 : error;

	tag = qufs_tag(dentry);
	if (tag && (tag->once || !qufs_tag_holds(tag, qufs_dentry(dentry))))
		return 0;
	/* Until rename() is over, the old name is as true as the new one. */
	return sequence != QUFS_NO_SEQUENCE || moving;
}

/* memcmp() goes a byte at a time. */
static __always_inline bool same_bytes(const u8 *a, const u8 *b, unsigned int length)
{
	if (length < sizeof(u32))
		return a[0] == b[0] && a[length / 2] == b[length / 2] &&
		       a[length - 1] == b[length - 1];
	for (unsigned int at = 0; at + sizeof(u32) < length; at += sizeof(u32)) {
		if (__builtin_memcmp(a + at, b + at, sizeof(u32)))
			return false;
	}
	return !__builtin_memcmp(a + length - sizeof(u32), b + length - sizeof(u32), sizeof(u32));
}

/* Outdated dentries match too, so that ->d_revalidate() gets to update or drop them. */
static __always_inline bool matches_caller(const struct dentry *dentry, const struct qufs_tag *tag)
{
	const struct qufs_dentry *info = qufs_dentry(dentry);

	if (unlikely(tag->once))
		return d_in_lookup(dentry);
	return qufs_tag_selected(tag, info) || d_in_lookup(dentry) ||
	       !qufs_dentry_is_checked(dentry) || !READ_ONCE(tag->governed) ||
	       !qufs_tag_holds(tag, info);
}

static int qufs_d_compare(const struct dentry *dentry, unsigned int length, const char *text,
			  const struct qstr *name)
{
	const struct qufs_tag *tag = qufs_tag(dentry);

	if (length != name->len || !same_bytes(text, name->name, length))
		return 1;
	return tag && !matches_caller(dentry, tag);
}

static int revalidate_lower(struct dentry *lower, unsigned int flags)
{
	int result;

	if (!lower || !(READ_ONCE(lower->d_flags) & DCACHE_OP_REVALIDATE))
		return 1;
	/* The lower must not take this for an open or a create that it is about to be given. */
	result = lower->d_op->d_revalidate(lower, flags & (LOOKUP_RCU | LOOKUP_REVAL));
	if (!result && flags & LOOKUP_RCU)
		return -ECHILD;
	if (!result)
		d_invalidate(lower);
	return result;
}

/* The caller's answer rests on change times, which only the server knows for certain. */
static int refresh_answer(struct dentry *dentry, unsigned int flags)
{
	const struct qufs_tag *tag = qufs_tag(dentry);
	struct qufs_cached_answer *answer;
	int result = 0;
	bool due;

	if (!tag)
		return 1;
	rcu_read_lock();
	answer = qufs_node_answer(tag->node, READ_ONCE(tag->rule), tag->view);
	due = answer && qufs_nfs_is_due(answer, flags & LOOKUP_OPEN) &&
	      (flags & LOOKUP_RCU || refcount_inc_not_zero(&answer->references));
	rcu_read_unlock();
	if (due && flags & LOOKUP_RCU)
		return -ECHILD;
	if (due) {
		result = qufs_nfs_refresh_answer(qufs_mount(dentry->d_sb), answer,
						 flags & LOOKUP_OPEN);
		qufs_answer_put(answer);
	}
	return result < 0 ? result : 1;
}

static bool is_still_absent(const struct dentry *dentry)
{
	const struct inode *directory;
	bool absent;

	if (!qufs_dentry_is_checked(dentry))
		return false;
	if (qufs_dentry(dentry)->view == QUFS_RAW_VIEW)
		return true;
	rcu_read_lock();
	directory = d_inode_rcu(READ_ONCE(dentry->d_parent));
	absent = directory && qufs_stems_unchanged(directory, qufs_dentry(dentry)->stems_serial);
	rcu_read_unlock();
	return absent;
}

static bool is_callers(const struct dentry *dentry, const struct qufs_tag *tag)
{
	bool selected;

	if (!tag || !READ_ONCE(tag->governed))
		return true;
	rcu_read_lock();
	selected = !tag->once && qufs_tag_selected(tag, qufs_dentry(dentry));
	rcu_read_unlock();
	return selected;
}

static int revalidate_positive(struct dentry *dentry, unsigned int flags)
{
	const struct qufs_tag *tag;
	int result;

	if (flags & LOOKUP_RCU)
		return -ECHILD;
	result = qufs_dentry_check(dentry);
	tag = qufs_tag(dentry);
	/* A call that is to create the name learns only that it is taken. */
	if (result <= 0 || flags & LOOKUP_EXCL || is_callers(dentry, tag))
		return result;
	/*
	 * It is another caller's, and matched only because it was outdated. If
	 * it is in use, leave it be and walk again: now it will not match.
	 */
	qufs_tag_sweep(qufs_mount(dentry->d_sb), tag->source.dentry, dentry);
	return d_count(dentry) == 1 || flags & LOOKUP_REVAL ? 0 : -ESTALE;
}

static noinline int revalidate_slowly(struct dentry *dentry, unsigned int flags)
{
	const struct qufs_dentry *info = qufs_dentry(dentry);
	struct inode *inode = d_inode_rcu(dentry);
	int result;

	if (qufs_dentry_is_served(dentry))
		return qufs_served_revalidate(dentry, flags);
	result = qufs_mount(dentry->d_sb)->nfs ? refresh_answer(dentry, flags) : 1;
	if (result > 0)
		result = revalidate_lower(info->lower, flags);
	if (result > 0)
		result = revalidate_lower(info->shadow, flags);
	if (result <= 0)
		return result;
	if (inode) {
		/* The VFS refuses some calls by the upper inode before any operation of ours runs.
		 */
		qufs_inode_refresh_if_changed(inode);
	} else {
		if (is_still_absent(dentry))
			return 1;
		smp_rmb();
		if (smp_load_acquire(&info->creating) && !d_inode_rcu(dentry))
			return 1;
		if (!d_inode_rcu(dentry))
			return flags & LOOKUP_RCU ? -ECHILD : 0;
	}
	if (qufs_dentry_is_checked(dentry)) {
		struct qufs_tag *tag = qufs_tag(dentry);

		if (!tag && (!info->shadow || qufs_sequence(info->shadow) == info->shadow_sequence))
			return 1;
		if (tag && !tag->once && qufs_tag_holds(tag, info) && is_callers(dentry, tag)) {
			if (!READ_ONCE(tag->settled) &&
			    !(info->lower->d_flags & DCACHE_OP_REVALIDATE))
				qufs_tag_settle(dentry, tag);
			return 1;
		}
	}
	return revalidate_positive(dentry, flags);
}

static int qufs_d_revalidate(struct dentry *dentry, unsigned int flags)
{
	const struct qufs_dentry *info = qufs_dentry(dentry);
	const struct inode *inode = d_inode_rcu(dentry);
	const struct qufs_tag *tag;

	if (likely(flags & LOOKUP_RCU && inode && !(inode->i_flags & (S_IMMUTABLE | S_APPEND)) &&
		   qufs_dentry_is_checked(dentry))) {
		if (likely(READ_ONCE(info->simple)))
			return 1;
		tag = qufs_tag(dentry);
		if (tag && READ_ONCE(tag->settled) && qufs_tag_holds(tag, info))
			return 1;
	}
	return revalidate_slowly(dentry, flags);
}

/* A path that ends at /proc/PID/fd or at a bind mount has come by no lookup of ours. */
static int qufs_d_weak_revalidate(struct dentry *dentry, unsigned int flags)
{
	const struct qufs_tag *tag;
	struct qufs_edits edits;
	int error;

	if (!(flags & LOOKUP_OPEN) || !d_is_reg(dentry) || qufs_dentry_is_served(dentry))
		return 1;
	error = qufs_entitlement(dentry, &edits);
	if (error)
		return error == -ESTALE ? -EACCES : error;
	tag = qufs_tag(dentry);
	if (!tag || smp_load_acquire(&tag->pending) || !tag->data.dentry)
		return 1;
	return tag->generated_from.dentry && qufs_watch_holds(&tag->generated_from);
}

const struct dentry_operations qufs_dentry_operations = {
	.d_init = qufs_d_init,
	.d_release = qufs_d_release,
	.d_manage = qufs_d_manage,
	.d_compare = qufs_d_compare,
	.d_revalidate = qufs_d_revalidate,
	.d_weak_revalidate = qufs_d_weak_revalidate,
};
