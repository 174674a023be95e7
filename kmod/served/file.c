// SPDX-License-Identifier: GPL-2.0-only
/* The bytes of served files: a page cache of their own, filled by upcall as it is read. */
#include "node.h"

#include <linux/highmem.h>
#include <linux/pagemap.h>
#include <linux/slab.h>

#include "channel/upcall.h"

/* The reply holds the part of the range that lies within the file. */
static struct qufs_upcall *fetch(struct inode *inode, loff_t start, size_t length)
{
	const struct qufs_served *file = qufs_served_reply(inode);
	struct qufs_upcall *upcall =
		qufs_upcall_create(qufs_mount(inode->i_sb), QUFS_REQUEST_SERVED_READ, 0);
	int error = 0;

	if (IS_ERR(upcall) || start >= file->size)
		return upcall;
	length = min_t(u64, length, file->size - start);
	upcall->wire.offset = start;
	upcall->wire.length = length;
	upcall->wire.command_length = file->key_length;
	upcall->command = kmemdup(file->key, file->key_length, GFP_KERNEL);
	error = upcall->command ? qufs_upcall_run(upcall) : -ENOMEM;
	if (!error && upcall->output_length == length)
		return upcall;
	qufs_upcall_put(upcall);
	return ERR_PTR(error ?: -EIO);
}

/* The mapping has no large folios. */
static void fill(struct folio *folio, const struct qufs_upcall *upcall, size_t offset)
{
	const size_t available =
		upcall->output_length - min_t(size_t, offset, upcall->output_length);
	const size_t length = min_t(size_t, available, PAGE_SIZE);

	if (length)
		memcpy_to_page(&folio->page, 0, upcall->output + offset, length);
	folio_zero_segment(folio, length, PAGE_SIZE);
	folio_mark_uptodate(folio);
}

static int read_folio(struct file *file, struct folio *folio)
{
	struct qufs_upcall *upcall = fetch(folio->mapping->host, folio_pos(folio), PAGE_SIZE);

	if (!IS_ERR(upcall)) {
		fill(folio, upcall, 0);
		qufs_upcall_put(upcall);
	}
	folio_unlock(folio);
	return PTR_ERR_OR_ZERO(upcall);
}

/* What this leaves unread is tried a page at a time, so one bad block fails only itself. */
static void read_ahead(struct readahead_control *control)
{
	loff_t start = readahead_pos(control);
	size_t left = readahead_length(control);

	while (left) {
		const size_t length = min_t(size_t, left, QUFS_SERVED_READ_MAX);
		struct qufs_upcall *upcall = fetch(control->mapping->host, start, length);

		if (IS_ERR(upcall))
			return;
		for (size_t offset = 0; offset < length; offset += PAGE_SIZE) {
			struct folio *folio = readahead_folio(control);

			fill(folio, upcall, offset);
			folio_unlock(folio);
		}
		qufs_upcall_put(upcall);
		start += length;
		left -= length;
	}
}

const struct address_space_operations qufs_served_page_operations = {
	.read_folio = read_folio,
	.readahead = read_ahead,
	.migrate_folio = filemap_migrate_folio,
};

const struct file_operations qufs_served_file_operations = {
	.open = generic_file_open,
	.llseek = generic_file_llseek,
	.read_iter = generic_file_read_iter,
	.splice_read = filemap_splice_read,
	.mmap = generic_file_readonly_mmap,
	.fsync = noop_fsync,
};
