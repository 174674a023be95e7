// SPDX-License-Identifier: GPL-2.0-only
/* Listing a served directory, one reply at a time. Positions count entries. */
#include "node.h"

#include <linux/slab.h>

#include "channel/upcall.h"
#include "resolve/name.h"

#define DOTS 2

struct cursor {
	void *reply;
	u32 length;
	u32 offset;
	u64 next; /* where the daemon is to go on */
	loff_t position; /* of the entry at @offset, not counting the dots */
	bool finished;
};

static int open_directory(struct inode *inode, struct file *file)
{
	file->private_data = kzalloc(sizeof(struct cursor), GFP_KERNEL_ACCOUNT);
	return file->private_data ? 0 : -ENOMEM;
}

static int release_directory(struct inode *inode, struct file *file)
{
	struct cursor *cursor = file->private_data;

	kvfree(cursor->reply);
	kfree(cursor);
	return 0;
}

static int refill(struct file *file, struct cursor *cursor)
{
	struct qufs_upcall *upcall =
		qufs_served_ask(file_dentry(file), QUFS_REQUEST_SERVED_LIST, cursor->next);

	if (IS_ERR(upcall))
		return PTR_ERR(upcall);
	swap(cursor->reply, upcall->output);
	cursor->length = upcall->output_length;
	cursor->offset = 0;
	cursor->finished = !cursor->length;
	qufs_upcall_put(upcall);
	return 0;
}

static size_t size_of(const struct qufs_served_entry *entry)
{
	return ALIGN(sizeof(*entry) + entry->name_length, sizeof(u64));
}

/* NULL if it is malformed. */
static const struct qufs_served_entry *peek(const struct cursor *cursor, struct qstr *name)
{
	const struct qufs_served_entry *entry = cursor->reply + cursor->offset;
	const size_t left = cursor->length - cursor->offset;

	if (left < sizeof(*entry) || !entry->next || !entry->name_length ||
	    entry->name_length > QUFS_NAME_MAX || left < size_of(entry))
		return NULL;
	*name = (struct qstr)QSTR_INIT((const u8 *)(entry + 1), entry->name_length);
	if (qufs_name_is_dots(name) || memchr(name->name, '/', name->len) ||
	    memchr(name->name, '\0', name->len))
		return NULL;
	return entry;
}

static int read_directory(struct file *file, struct dir_context *context)
{
	struct cursor *cursor = file->private_data;

	if (context->pos < cursor->position + DOTS) {
		kvfree(cursor->reply);
		*cursor = (struct cursor){};
	}
	if (!dir_emit_dots(file, context))
		return 0;
	while (!cursor->finished) {
		const struct qufs_served_entry *entry;
		struct qstr name;

		if (cursor->offset == cursor->length) {
			const int error = refill(file, cursor);

			if (error)
				return error;
			continue;
		}
		entry = peek(cursor, &name);
		if (!entry)
			return -EIO;
		if (context->pos == cursor->position + DOTS) {
			if (!dir_emit(context, name.name, name.len, entry->inode,
				      entry->type & S_DT_MASK))
				return 0;
			context->pos++;
		}
		cursor->position++;
		cursor->next = entry->next;
		cursor->offset += size_of(entry);
	}
	return 0;
}

const struct file_operations qufs_served_directory_operations = {
	.open = open_directory,
	.release = release_directory,
	.llseek = default_llseek,
	.read = generic_read_dir,
	.iterate_shared = read_directory,
	.fsync = noop_fsync,
};
