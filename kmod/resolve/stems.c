// SPDX-License-Identifier: GPL-2.0-only
#include "stems.h"

#include <linux/slab.h>

#include <qufs/names.h>

#include "rules.h"
#include "vfs/dentry.h"
#include "vfs/inode.h"
#include "vfs/nfs.h"
#include "vfs/scan.h"

#define NFS_TRUST_MS 3000

struct entry {
	struct rb_node node;
	u8 stem_length;
	u8 length;
	char name[];
};

struct stem_key {
	const char *name;
	size_t stem_length;
	size_t length;
};

static int compare_text(const char *a, size_t a_length, const char *b, size_t b_length)
{
	return memcmp(a, b, min(a_length, b_length)) ?: (int)a_length - (int)b_length;
}

static int compare_key(const void *sought, const struct rb_node *node)
{
	const struct entry *entry = rb_entry(node, struct entry, node);
	const struct stem_key *key = sought;

	return compare_text(key->name, key->stem_length, entry->name, entry->stem_length) ?:
		       compare_text(key->name, key->length, entry->name, entry->length);
}

static struct stem_key key_of(const char *name, size_t length)
{
	return (struct stem_key){ name, qufs_name_stem(name, length), length };
}

static int compare_nodes(struct rb_node *a, const struct rb_node *b)
{
	const struct entry *entry = rb_entry(a, struct entry, node);
	const struct stem_key key = { entry->name, entry->stem_length, entry->length };

	return compare_key(&key, b);
}

static struct entry *find(struct qufs_stems *stems, const struct qstr *name)
{
	struct stem_key key;

	if (RB_EMPTY_ROOT(&stems->sources))
		return NULL;
	key = key_of(name->name, name->len);
	return rb_entry_safe(rb_find(&key, &stems->sources, compare_key), struct entry, node);
}

void qufs_stems_init(struct qufs_stems *stems)
{
	*stems = (struct qufs_stems){ .sources = RB_ROOT };
	mutex_init(&stems->lock);
}

void qufs_stems_destroy(struct qufs_stems *stems)
{
	struct entry *entry, *next;

	rbtree_postorder_for_each_entry_safe(entry, next, &stems->sources, node)
		kfree(entry);
	stems->sources = RB_ROOT;
}

/* A @mode of 0 is an entry of unknown type here: a lookup will tell. */
static int add_if_source(struct dentry *directory, const struct qstr *name, umode_t mode)
{
	struct qufs_stems *stems = &qufs_inode(d_inode(directory))->stems;
	struct qufs_match match = {};
	struct entry *entry;

	if (name->len > QUFS_NAME_MAX)
		return 0;
	if ((mode && !S_ISDIR(mode)) || !qufs_name_is_container(name->name, name->len)) {
		int error = 0;

		if (stems->renames && (!mode || S_ISREG(mode)))
			error = qufs_rules_match(qufs_mount(directory->d_sb), qufs_lower(directory),
						 name, &match);
		if (!match.renames)
			return error;
	}
	entry = kmalloc(struct_size(entry, name, name->len), GFP_KERNEL_ACCOUNT);
	if (!entry)
		return -ENOMEM;
	entry->length = name->len;
	entry->stem_length = qufs_name_stem(name->name, name->len);
	memcpy(entry->name, name->name, name->len);
	if (rb_find_add(&entry->node, &stems->sources, compare_nodes))
		kfree(entry);
	WRITE_ONCE(stems->serial, stems->serial + 1);
	return 0;
}

static int visit_entry(void *directory, const struct qstr *name, u64 inode, unsigned int type)
{
	return add_if_source(directory, name, type << S_DT_SHIFT);
}

static bool is_in_doubt(const struct qufs_stems *stems)
{
	const unsigned long doubt_jiffies = READ_ONCE(stems->doubt_jiffies);

	return unlikely(doubt_jiffies) && time_after(jiffies, doubt_jiffies);
}

static int rebuild(struct dentry *directory, struct qufs_stems *stems, u64 stamp)
{
	int error = 0;

	WRITE_ONCE(stems->stamp, 0);
	WRITE_ONCE(stems->doubt_jiffies, 0);
	qufs_stems_destroy(stems);
	/* Two links mean no subdirectories, and so no containers, wherever links are counted. */
	if (stems->renames || d_inode(qufs_lower(directory))->i_nlink != 2)
		error = qufs_scan(qufs_mount(directory->d_sb), qufs_lower(directory), visit_entry,
				  directory);
	if (!error)
		smp_store_release(&stems->stamp, stamp);
	return error;
}

static int update(struct dentry *directory, struct qufs_stems *stems)
{
	struct qufs_mount *mount = qufs_mount(directory->d_sb);
	const u32 generation = qufs_mount_generation(mount);
	const u64 stamp = qufs_lower_stamp(d_inode(qufs_lower(directory)));

	if (stems->generation != generation) {
		struct qufs_scope scope;
		const int error = qufs_rules_scope(mount, qufs_lower(directory), NULL, &scope);

		if (error)
			return error;
		if (stems->renames || scope.renames)
			WRITE_ONCE(stems->stamp, 0);
		stems->renames = scope.renames;
		stems->generation = generation;
	}
	return stems->stamp == stamp && !is_in_doubt(stems) ? 0 : rebuild(directory, stems, stamp);
}

int qufs_stems_prepare(struct dentry *directory, u32 *serial)
{
	struct qufs_stems *stems = &qufs_inode(d_inode(directory))->stems;
	int result;

	mutex_lock(&stems->lock);
	result = update(directory, stems) ?: !RB_EMPTY_ROOT(&stems->sources);
	*serial = stems->serial;
	mutex_unlock(&stems->lock);
	return result;
}

bool qufs_stems_unchanged(const struct inode *directory, u32 serial)
{
	const struct qufs_stems *stems = &qufs_inode(directory)->stems;

	return (READ_ONCE(stems->tracking) ||
		smp_load_acquire(&stems->stamp) == qufs_lower_stamp(qufs_lower_inode(directory))) &&
	       READ_ONCE(stems->serial) == serial && !is_in_doubt(stems);
}

bool qufs_stems_has(struct inode *directory, const struct qstr *name)
{
	struct qufs_stems *stems = &qufs_inode(directory)->stems;
	bool found;

	mutex_lock(&stems->lock);
	found = find(stems, name);
	mutex_unlock(&stems->lock);
	return found;
}

/* The first entry after @key that has the same stem. */
static const struct entry *find_after(const struct qufs_stems *stems, const struct stem_key *key)
{
	const struct rb_node *node = stems->sources.rb_node;
	const struct entry *next = NULL;

	while (node) {
		if (compare_key(key, node) < 0) {
			next = rb_entry(node, struct entry, node);
			node = node->rb_left;
		} else {
			node = node->rb_right;
		}
	}
	if (!next || compare_text(key->name, key->stem_length, next->name, next->stem_length))
		return NULL;
	return next;
}

bool qufs_stems_next(struct inode *directory, const struct qstr *name, char *source)
{
	struct qufs_stems *stems = &qufs_inode(directory)->stems;
	struct stem_key key = { name->name, name->len, 0 };
	const struct entry *entry = NULL;

	if (source[0])
		key = key_of(source, strlen(source));
	mutex_lock(&stems->lock);
	for (; !entry && key.stem_length; key.stem_length--, key.length = 0)
		entry = find_after(stems, &key);
	if (entry) {
		memcpy(source, entry->name, entry->length);
		source[entry->length] = '\0';
	}
	mutex_unlock(&stems->lock);
	return entry;
}

void qufs_stems_begin_change(struct inode *directory)
{
	struct qufs_stems *stems = &qufs_inode(directory)->stems;

	WRITE_ONCE(stems->tracking, stems->stamp == qufs_lower_stamp(qufs_lower_inode(directory)));
}

void qufs_stems_note(struct dentry *directory, const struct qstr *name, umode_t mode)
{
	struct qufs_stems *stems = &qufs_inode(d_inode(directory))->stems;
	struct entry *entry = find(stems, name);

	if (entry) {
		rb_erase(&entry->node, &stems->sources);
		kfree(entry);
	}
	if (!stems->tracking || (mode && add_if_source(directory, name, mode))) {
		WRITE_ONCE(stems->stamp, 0);
		WRITE_ONCE(stems->tracking, false);
	}
}

void qufs_stems_end_change(struct inode *directory)
{
	struct qufs_stems *stems = &qufs_inode(directory)->stems;

	if (qufs_is_on_nfs(qufs_lower_inode(directory)) && !stems->doubt_jiffies)
		WRITE_ONCE(stems->doubt_jiffies, (jiffies + msecs_to_jiffies(NFS_TRUST_MS)) | 1);
	if (stems->tracking)
		smp_store_release(&stems->stamp, qufs_lower_stamp(qufs_lower_inode(directory)));
	smp_store_release(&stems->tracking, false);
}
