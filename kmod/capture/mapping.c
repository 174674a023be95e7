// SPDX-License-Identifier: GPL-2.0-only
/*
 * Shared writable mappings.
 *
 * The lower's vm_operations are wrapped, so that each page is saved at its first
 * store, and so that the mapping holds the upper file and with it the edit.
 * MADV_REMOVE and remap_file_pages() get past a wrapper, so a small file is also
 * saved whole when it is mapped. So is any file on tmpfs, which knows its
 * mappings by their operations and has no fault for a first store.
 */
#include "editing.h"

#include <linux/pagemap.h>
#include <linux/sizes.h>
#include <linux/slab.h>

#include "vfs/file.h"

#define SAVE_WHOLE_BYTES SZ_16M

struct wrapper {
	struct vm_operations_struct operations;
	const struct vm_operations_struct *lower;
	struct file *file; /* upper, counted */
	refcount_t references;
};

static struct wrapper *wrapper_of(const struct vm_area_struct *vma)
{
	return container_of(vma->vm_ops, struct wrapper, operations);
}

static void open_wrapped(struct vm_area_struct *vma)
{
	struct wrapper *wrapper = wrapper_of(vma);

	refcount_inc(&wrapper->references);
	if (wrapper->lower->open)
		wrapper->lower->open(vma);
}

static void close_wrapped(struct vm_area_struct *vma)
{
	struct wrapper *wrapper = wrapper_of(vma);

	vma->vm_ops = wrapper->lower;
	if (wrapper->lower->close)
		wrapper->lower->close(vma);
	if (!refcount_dec_and_test(&wrapper->references))
		return;
	fput(wrapper->file);
	kfree(wrapper);
}

/* One entry in a page table can make a whole large folio writable. */
static vm_fault_t make_writable(struct vm_fault *fault)
{
	const struct wrapper *wrapper = wrapper_of(fault->vma);
	struct qufs_editing *editing = qufs_file(wrapper->file)->editing;
	struct folio *folio = page_folio(fault->page);
	const int error = qufs_write_prepare(editing, folio_pos(folio), folio_size(folio),
					     QUFS_SAVE_MAPPED | QUFS_SAVE_IN_PLACE);
	vm_fault_t result;

	if (error)
		return error == -EAGAIN ? VM_FAULT_NOPAGE : vmf_error(error);
	result = wrapper->lower->page_mkwrite(fault);
	qufs_write_finish(editing);
	return result;
}

static int save_whole_if_needed(struct qufs_editing *editing, unsigned int flags)
{
	int error;

	if (!READ_ONCE(editing->mapped_unseen) && READ_ONCE(editing->base_size) > SAVE_WHOLE_BYTES)
		return 0;
	error = qufs_write_prepare(editing, 0, U64_MAX, flags | QUFS_SAVE_IN_PLACE);
	if (!error)
		qufs_write_finish(editing);
	return error == -EAGAIN ? restart_syscall() : error;
}

int qufs_mapping_create(struct file *file, struct vm_area_struct *vma)
{
	struct qufs_editing *editing = qufs_file(file)->editing;
	struct file *lower = qufs_lower_file(file);
	struct wrapper *wrapper = NULL;
	int error;

	/* DAX has no pages to save, and like tmpfs no way to read one. */
	if (lower->f_mapping->a_ops->read_folio) {
		wrapper = kmalloc(sizeof(*wrapper), GFP_KERNEL_ACCOUNT);
		if (!wrapper)
			return -ENOMEM;
	} else {
		WRITE_ONCE(editing->mapped_unseen, true);
	}
	error = save_whole_if_needed(editing, QUFS_SAVE_MAPPED) ?: call_mmap(lower, vma);
	if (error || !wrapper) {
		kfree(wrapper);
		return error;
	}
	if (!vma->vm_ops || !vma->vm_ops->page_mkwrite) {
		kfree(wrapper);
		WRITE_ONCE(editing->mapped_unseen, true);
		return save_whole_if_needed(editing, QUFS_SAVE_MAPPED);
	}
	*wrapper = (struct wrapper){ .operations = *vma->vm_ops,
				     .lower = vma->vm_ops,
				     .file = get_file(file),
				     .references = REFCOUNT_INIT(1) };
	wrapper->operations.open = open_wrapped;
	wrapper->operations.close = close_wrapped;
	wrapper->operations.page_mkwrite = make_writable;
	vma->vm_ops = &wrapper->operations;
	return 0;
}

void qufs_mappings_before_cut(struct qufs_editing *editing)
{
	struct address_space *mapping = d_inode(editing->lower)->i_mapping;

	if (mapping_writably_mapped(mapping) && !editing->mapped_unseen)
		unmap_mapping_range(mapping, 0, 0, false);
}

/*
 * Pages that were faulted in since the call above are dirty, and writing them
 * back protects them. A store in between counts toward the earlier version.
 */
void qufs_mappings_after_cut(struct qufs_editing *editing)
{
	struct address_space *mapping = d_inode(editing->lower)->i_mapping;

	/* An mmap() under way may so far be counted only in the upper inode. */
	if (!mapping_writably_mapped(editing->inode->i_mapping) &&
	    !mapping_writably_mapped(mapping))
		return;
	if (save_whole_if_needed(editing, 0))
		qufs_spool_note_gap(editing->spool);
	if (!editing->mapped_unseen && editing->base_size > SAVE_WHOLE_BYTES)
		filemap_fdatawrite(mapping);
}
