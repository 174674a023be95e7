// SPDX-License-Identifier: GPL-2.0-only
#include "entry.h"

#include <linux/exportfs.h>
#include <linux/namei.h>
#include <linux/slab.h>

#include "vfs/dentry.h"
#include "vfs/nfs.h"
#include "xattrs.h"

#define HANDLE_ROOM MAX_HANDLE_SZ
#define SHORT_PATH_BYTES 192

static_assert(HANDLE_ROOM <= QUFS_RECORD_HANDLE_MAX);
static_assert(sizeof(struct qufs_record) == 208);
static_assert(offsetof(struct qufs_entry, parts) == offsetofend(struct qufs_entry, record));

/* Bytes on their way into an entry. */
struct part {
	const char *bytes;
	size_t length;
	void *allocation;
	char room[SHORT_PATH_BYTES];
};

struct qufs_entry *qufs_entry_create(enum qufs_record_type type, size_t bytes)
{
	struct qufs_entry *entry = kvmalloc(
		struct_size(entry, parts, HANDLE_ROOM + bytes + QUFS_RECORD_ALIGNMENT), GFP_KERNEL);

	if (!entry)
		return NULL;
	memset(entry, 0, sizeof(*entry));
	INIT_LIST_HEAD(&entry->link);
	entry->record.type = cpu_to_le16(type);
	entry->record.author = cpu_to_le32(from_kuid(&init_user_ns, current_fsuid()));
	return entry;
}

void qufs_entries_free(struct list_head *entries)
{
	struct qufs_entry *entry, *next;

	list_for_each_entry_safe(entry, next, entries, link)
		kvfree(entry);
	INIT_LIST_HEAD(entries);
}

u8 *qufs_entry_data(struct qufs_entry *entry)
{
	return entry->parts + HANDLE_ROOM;
}

void qufs_entry_observe(struct qufs_entry *entry, struct dentry *lower)
{
	const struct inode *inode = d_inode(lower);

	entry->lower = lower;
	if (!inode)
		return;
	entry->record.file = (struct qufs_record_file){
		.inode = cpu_to_le64(inode->i_ino),
		.size = cpu_to_le64(i_size_read(inode)),
		.generation = cpu_to_le32(inode->i_generation),
		.mode = cpu_to_le32(inode->i_mode),
		.uid = cpu_to_le32(from_kuid(&init_user_ns, inode->i_uid)),
		.gid = cpu_to_le32(from_kgid(&init_user_ns, inode->i_gid)),
		.links = cpu_to_le32(inode->i_nlink),
		.device = cpu_to_le32(new_encode_dev(inode->i_rdev)),
		.atime = qufs_encode_time(inode_get_atime(inode)),
		.mtime = qufs_encode_time(inode_get_mtime(inode)),
		.ctime = qufs_encode_time(inode_get_ctime(inode)),
	};
}

static struct qufs_record_time parent_mtime(const struct dentry *lower)
{
	struct qufs_record_time time = {};
	const struct inode *parent;

	rcu_read_lock();
	parent = d_inode_rcu(READ_ONCE(lower->d_parent));
	if (parent)
		time = qufs_encode_time(inode_get_mtime(parent));
	rcu_read_unlock();
	return time;
}

/* A name that is gone, too deep or outside the lower root leaves the part empty. */
static int find_path(struct qufs_mount *mount, struct dentry *lower, struct part *part)
{
	char *buffer = part->room, *path;
	size_t size = sizeof(part->room);

	if (d_is_positive(lower) && qufs_lower_is_gone(lower))
		return 0;
	path = qufs_lower_spell(mount, lower, buffer, size);
	if (path == ERR_PTR(-ENAMETOOLONG)) {
		size = QUFS_RECORD_PATH_MAX;
		buffer = part->allocation = kvmalloc(size, GFP_KERNEL);
		if (!buffer)
			return -ENOMEM;
		path = qufs_lower_spell(mount, lower, buffer, size);
	}
	if (!IS_ERR(path)) {
		part->bytes = path;
		part->length = buffer + size - 1 - path;
	}
	return 0;
}

static int find_target(struct dentry *lower, struct part *part)
{
	DEFINE_DELAYED_CALL(done);
	const char *target = vfs_get_link(lower, &done);

	if (IS_ERR(target))
		return target == ERR_PTR(-ENOMEM) ? -ENOMEM : 0;
	part->bytes = part->allocation = kstrndup(target, PATH_MAX, GFP_KERNEL);
	do_delayed_call(&done);
	if (!part->bytes)
		return -ENOMEM;
	part->length = strlen(part->bytes);
	return 0;
}

static u8 *put_part(u8 *to, const struct part *part)
{
	if (part->length)
		memcpy(to, part->bytes, part->length);
	return to + part->length;
}

static struct qufs_entry *assemble(enum qufs_record_type type, struct dentry *lower,
				   const struct part *path, const struct part *other)
{
	const bool described = type == QUFS_RECORD_BEGIN || type == QUFS_RECORD_REMOVE ||
			       type == QUFS_RECORD_ATTRIBUTES;
	void *xattrs = NULL;
	const ssize_t result = described ? qufs_xattrs_pack(lower, &xattrs) : 0;
	const size_t length = max_t(ssize_t, result, 0);
	struct qufs_entry *entry = NULL;

	if (result != -ENOMEM)
		entry = qufs_entry_create(type, path->length + other->length + length);
	if (entry) {
		u8 *data = put_part(put_part(qufs_entry_data(entry), path), other);

		if (length)
			memcpy(data, xattrs, length);
		if (result < 0)
			qufs_entry_flag(entry, QUFS_RECORD_NO_XATTRS);
		entry->record.path_length = cpu_to_le16(path->length);
		entry->record.other_length = cpu_to_le16(other->length);
		entry->record.data_length = cpu_to_le32(length);
	}
	kvfree(xattrs);
	return entry;
}

struct qufs_entry *qufs_entry_describe(struct qufs_mount *mount, enum qufs_record_type type,
				       struct dentry *lower, struct dentry *other, bool named)
{
	const struct cred *reader = qufs_reader_get(mount, d_inode(lower)), *caller;
	struct qufs_entry *entry = NULL;
	struct part first, second;
	int error = 0;

	if (!reader)
		return ERR_PTR(-ENOMEM);
	caller = override_creds(reader);
	qufs_nfs_refresh(mount, lower, false);
	first.length = second.length = 0;
	first.allocation = second.allocation = NULL;
	if (named)
		error = find_path(mount, lower, &first);
	if (!error && other)
		error = find_path(mount, other, &second);
	else if (!error && type == QUFS_RECORD_REMOVE && d_is_symlink(lower))
		error = find_target(lower, &second);
	if (!error)
		entry = assemble(type, lower, &first, &second);
	revert_creds(caller);
	qufs_reader_put(mount, reader);
	kvfree(first.allocation);
	kvfree(second.allocation);
	if (!entry)
		return ERR_PTR(-ENOMEM);

	entry->record.author = cpu_to_le32(from_kuid(&init_user_ns, current_fsuid()));
	entry->record.parent_mtime = parent_mtime(lower);
	if (other)
		entry->record.other_parent_mtime = parent_mtime(other);
	qufs_entry_observe(entry, lower);
	return entry;
}

static size_t put_handle(struct qufs_entry *entry)
{
	const struct export_operations *export = entry->lower->d_sb->s_export_op;
	int words = HANDLE_ROOM / sizeof(u32);
	int type;

	if (!export || !export->fh_to_dentry)
		return 0;
	type = exportfs_encode_fh(entry->lower, (struct fid *)entry->parts, &words, 0);
	if (type < 0 || type == FILEID_INVALID || words > HANDLE_ROOM / sizeof(u32))
		return 0;
	entry->record.handle_type = cpu_to_le16(type);
	return words * sizeof(u32);
}

void qufs_entry_close(struct qufs_entry *entry, struct list_head *entries)
{
	struct qufs_record *record = &entry->record;
	const size_t rest = le16_to_cpu(record->path_length) + le16_to_cpu(record->other_length) +
			    le32_to_cpu(record->data_length);
	size_t handle = 0;

	if (entry->lower && d_is_positive(entry->lower)) {
		record->ctime_after = qufs_encode_time(inode_get_ctime(d_inode(entry->lower)));
		handle = put_handle(entry);
	}
	entry->lower = NULL;
	record->handle_length = cpu_to_le16(handle);
	memmove(entry->parts + handle, qufs_entry_data(entry), rest);
	memset(entry->parts + handle + rest, 0, QUFS_RECORD_ALIGNMENT);
	record->size = cpu_to_le32(ALIGN(sizeof(*record) + handle + rest, QUFS_RECORD_ALIGNMENT));
	list_move_tail(&entry->link, entries);
}

u32 qufs_entry_drop_data(struct qufs_entry *entry)
{
	struct qufs_record *record = &entry->record;
	const size_t handle = le16_to_cpu(record->handle_length);
	const u32 size = le32_to_cpu(record->size);

	record->type = cpu_to_le16(QUFS_RECORD_UNSAVED);
	record->data_length = 0;
	memset(entry->parts + handle, 0, QUFS_RECORD_ALIGNMENT);
	record->size = cpu_to_le32(ALIGN(sizeof(*record) + handle, QUFS_RECORD_ALIGNMENT));
	return size - le32_to_cpu(record->size);
}
