// SPDX-License-Identifier: GPL-2.0-only
#include "rules.h"

#include <linux/hash.h>
#include <linux/slab.h>
#include <linux/uaccess.h>

#include <qufs/names.h>

#define NONE U32_MAX

struct rule {
	/* The last bytes that a name must have, folded. They rule out most globs in one step. */
	u64 tail;
	u64 tail_mask;
	u64 pairs; /* of adjacent bytes that a name must have somewhere, as pair_bit() */
	u32 next; /* in the same directory */
	struct qufs_rule wire;
};

struct directory {
	u32 first_child;
	u32 next_sibling;
	u32 first_rule;
	u32 holder;
	u32 depth;
	u32 name_hash;
	bool renames;
	struct qufs_rule_directory wire;
};

struct qufs_rules {
	u32 rule_count;
	struct rule *rules;
	struct directory *directories;
};

/* A position in the tree of rule directories. */
struct cursor {
	u32 directory;
	bool exact; /* else somewhere below it */
};

static void free_table(struct qufs_rules *table)
{
	if (!table)
		return;
	kvfree(table->rules);
	kvfree(table->directories);
	kfree(table);
}

static int read_directories(struct qufs_rules *table, const struct qufs_rule_table *wire)
{
	const struct qufs_rule_directory __user *from = u64_to_user_ptr(wire->directories);

	for (u32 i = 0; i < wire->directory_count; i++) {
		struct directory *directory = &table->directories[i];
		struct directory *parent;
		size_t length;

		if (copy_from_user(&directory->wire, from + i, sizeof(*from)))
			return -EFAULT;
		directory->first_child = NONE;
		directory->first_rule = NONE;
		if (i == 0)
			continue;
		length = strnlen(directory->wire.name, sizeof(from->name));
		if (directory->wire.parent >= i || directory->wire.reserved || !length ||
		    length > QUFS_NAME_MAX)
			return -EINVAL;
		parent = &table->directories[directory->wire.parent];
		directory->depth = parent->depth + 1;
		if (directory->depth > QUFS_RULE_DEPTH_MAX)
			return -E2BIG;
		directory->name_hash = full_name_hash(NULL, directory->wire.name, length);
		directory->next_sibling = parent->first_child;
		parent->first_child = i;
	}
	return 0;
}

static void find_literal_tail(struct rule *rule, size_t length)
{
	for (unsigned int shift = 0; length && shift < 64; shift += 8) {
		const unsigned char byte = rule->wire.glob[--length];

		if (strchr("*?[]\\", byte))
			break;
		rule->tail |= (u64)qufs_glob_fold(byte) << shift;
		rule->tail_mask |= 0xffULL << shift;
	}
}

/* For folded bytes. 0 stands for the start of a name. */
static u64 pair_bit(u8 first, u8 second)
{
	return BIT_ULL(hash_32(first << 8 | second, 6));
}

static void find_literal_pairs(struct rule *rule)
{
	int previous = 0;

	for (const char *glob = rule->wire.glob; *glob && *glob != '[' && *glob != '\\'; glob++) {
		const int byte = *glob == '*' || *glob == '?' ? -1 : qufs_glob_fold(*glob);

		if (previous >= 0 && byte >= 0)
			rule->pairs |= pair_bit(previous, byte);
		previous = byte;
	}
}

static int read_rules(struct qufs_rules *table, const struct qufs_rule_table *wire)
{
	const struct qufs_rule __user *from = u64_to_user_ptr(wire->rules);

	/* Backwards, so that each directory's list comes out in the table's order. */
	for (u32 i = wire->rule_count; i-- > 0;) {
		struct rule *rule = &table->rules[i];
		struct directory *directory;
		size_t length;

		if (copy_from_user(&rule->wire, from + i, sizeof(*from)))
			return -EFAULT;
		length = strnlen(rule->wire.glob, sizeof(from->glob));
		if (!rule->wire.id || rule->wire.directory >= wire->directory_count ||
		    rule->wire.flags & ~(QUFS_RULE_RENAMES | QUFS_RULE_OPEN) ||
		    rule->wire.reserved || length > QUFS_NAME_MAX)
			return -EINVAL;
		find_literal_tail(rule, length);
		find_literal_pairs(rule);
		directory = &table->directories[rule->wire.directory];
		directory->renames |= rule->wire.flags & QUFS_RULE_RENAMES;
		rule->next = directory->first_rule;
		directory->first_rule = i;
	}
	return 0;
}

static void inherit_from_parents(struct directory *directories, u32 count)
{
	directories[0].holder = directories[0].first_rule == NONE ? NONE : 0;
	for (u32 i = 1; i < count; i++) {
		const struct directory *parent = &directories[directories[i].wire.parent];

		directories[i].holder = directories[i].first_rule == NONE ? parent->holder : i;
		directories[i].renames |= parent->renames;
	}
}

/* Callers exclude each other. */
int qufs_rules_load(struct qufs_mount *mount, const struct qufs_rule_table *wire)
{
	struct qufs_rules *table;
	int error = -ENOMEM;

	if (!wire->directory_count || wire->reserved)
		return -EINVAL;
	if (wire->rule_count > QUFS_RULES_MAX ||
	    wire->directory_count > QUFS_RULES_MAX * QUFS_RULE_DEPTH_MAX + 1)
		return -E2BIG;
	table = kzalloc(sizeof(*table), GFP_KERNEL);
	if (!table)
		return -ENOMEM;
	table->rule_count = wire->rule_count;
	table->rules = kvcalloc(wire->rule_count, sizeof(struct rule), GFP_KERNEL);
	table->directories = kvcalloc(wire->directory_count, sizeof(struct directory), GFP_KERNEL);
	if (table->rules && table->directories)
		error = read_directories(table, wire);
	if (!error)
		error = read_rules(table, wire);
	if (!error)
		error = qufs_views_add(&mount->views, u64_to_user_ptr(wire->views),
				       wire->view_count);
	if (!error) {
		inherit_from_parents(table->directories, wire->directory_count);
		table = rcu_replace_pointer(mount->rules, table, true);
		qufs_mount_next_generation(mount);
		qufs_cache_clear(&mount->cache);
		if (table)
			synchronize_rcu_expedited();
	}
	free_table(table);
	return error;
}

void qufs_rules_free(struct qufs_mount *mount)
{
	free_table(rcu_dereference_protected(mount->rules, true));
}

u32 qufs_rules_count(struct qufs_mount *mount)
{
	const struct qufs_rules *table;
	u32 count;

	rcu_read_lock();
	table = rcu_dereference(mount->rules);
	count = table ? table->rule_count : 0;
	rcu_read_unlock();
	return count;
}

static void descend(const struct qufs_rules *table, struct cursor *cursor, const struct qstr *name)
{
	u32 child = table->directories[cursor->directory].first_child;
	u32 hash;

	if (!cursor->exact)
		return;
	hash = full_name_hash(NULL, name->name, name->len);
	for (; child != NONE; child = table->directories[child].next_sibling) {
		const struct directory *directory = &table->directories[child];

		if (directory->name_hash == hash && strlen(directory->wire.name) == name->len &&
		    !memcmp(directory->wire.name, name->name, name->len)) {
			cursor->directory = child;
			return;
		}
	}
	cursor->exact = false;
}

static int walk_once(const struct qufs_rules *table, const struct dentry *root,
		     struct dentry *directory, struct cursor *cursor)
{
	/* Only the ancestors nearest the root can matter, so a ring of them is enough. */
	struct dentry *ring[QUFS_RULE_DEPTH_MAX];
	unsigned int depth = 0;

	for (; directory != root; directory = READ_ONCE(directory->d_parent)) {
		if (IS_ROOT(directory))
			return -ESTALE;
		ring[depth++ % ARRAY_SIZE(ring)] = directory;
	}
	*cursor = (struct cursor){ .exact = true };
	while (depth && cursor->exact) {
		if (table->directories[cursor->directory].first_child == NONE) {
			cursor->exact = false;
			break;
		}
		directory = ring[--depth % ARRAY_SIZE(ring)];
		spin_lock(&directory->d_lock);
		descend(table, cursor, &directory->d_name);
		spin_unlock(&directory->d_lock);
	}
	return 0;
}

static int locate(struct qufs_mount *mount, const struct qufs_rules *table,
		  struct dentry *directory, struct cursor *cursor)
{
	unsigned int sequence;
	int error;

	if (!table)
		return -ENOTCONN;
	if (!table->rule_count) {
		*cursor = (struct cursor){};
		return 0;
	}
	sequence = read_seqbegin(&rename_lock);
	error = walk_once(table, mount->lower.dentry, directory, cursor);
	if (read_seqretry(&rename_lock, sequence)) {
		read_seqlock_excl(&rename_lock);
		error = walk_once(table, mount->lower.dentry, directory, cursor);
		read_sequnlock_excl(&rename_lock);
	}
	return error;
}

static struct qufs_match first_match(const struct qufs_rules *table, u32 holder,
				     const struct qstr *name)
{
	u64 tail = 0, pairs = 0;

	for (u32 i = 0; holder != NONE && i < name->len; i++) {
		const u8 byte = qufs_glob_fold(name->name[i]);

		pairs |= pair_bit(tail, byte);
		tail = tail << 8 | byte;
	}
	while (holder != NONE) {
		const struct directory *directory = &table->directories[holder];

		for (u32 i = directory->first_rule; i != NONE; i = table->rules[i].next) {
			const struct rule *rule = &table->rules[i];

			if (!(rule->pairs & ~pairs) && (tail & rule->tail_mask) == rule->tail &&
			    qufs_glob_match(rule->wire.glob, name->name, name->len))
				return (struct qufs_match){
					.rule = rule->wire.id,
					.renames = rule->wire.flags & QUFS_RULE_RENAMES,
					.guards = !(rule->wire.flags & QUFS_RULE_OPEN),
				};
		}
		holder = holder ? table->directories[directory->wire.parent].holder : NONE;
	}
	return (struct qufs_match){};
}

int qufs_rules_match(struct qufs_mount *mount, struct dentry *directory, const struct qstr *name,
		     struct qufs_match *match)
{
	const struct qufs_rules *table;
	struct cursor cursor;
	int error;

	rcu_read_lock();
	table = rcu_dereference(mount->rules);
	error = locate(mount, table, directory, &cursor);
	if (!error)
		*match = first_match(table, table->directories[cursor.directory].holder, name);
	rcu_read_unlock();
	return error;
}

int qufs_rules_scope(struct qufs_mount *mount, struct dentry *directory, const struct qstr *name,
		     struct qufs_scope *scope)
{
	const struct qufs_rules *table;
	struct cursor cursor;
	int error;

	rcu_read_lock();
	table = rcu_dereference(mount->rules);
	error = locate(mount, table, directory, &cursor);
	if (!error) {
		if (name)
			descend(table, &cursor, name);
		scope->holder = table->directories[cursor.directory].holder;
		scope->renames = table->directories[cursor.directory].renames;
		scope->on_rule_path = cursor.exact;
	}
	rcu_read_unlock();
	return error;
}
