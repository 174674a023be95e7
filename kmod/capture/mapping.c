// SPDX-License-Identifier: GPL-2.0-only
/*
 * Shared writable mappings.
 *
 * A mapping holds the lower file, and the kernel calls that file's operations
 * for MADV_REMOVE and remap_file_pages(). So the lower file gets operations of
 * its own, and takes over the upper file's part in the edit.
 *
 * Each page is saved at its first store. tmpfs has no fault for that, and knows
 * its mappings by their operations, so there the file is saved whole.
 */
#include "editing.h"

#include <linux/falloc.h>
#include <linux/module.h>
#include <linux/pagemap.h>
#include <linux/slab.h>

#include "reclaim/relief.h"
#include "vfs/file.h"

/* Lives as long as its lower file. */
struct wrapper {
	struct file_operations file_operations;
	const struct file_operations *lower_file_operations;
	struct vm_operations_struct operations;
	const struct vm_operations_struct *lower_operations;
	struct qufs_editing *editing;
	struct path upper; /* counted */
};

static struct wrapper *wrapper_of(const struct file *lower)
{
	return container_of(lower->f_op, struct wrapper, file_operations);
}

/* One entry in a page table can make a whole large folio writable. */
static vm_fault_t try_to_make_writable(const struct wrapper *wrapper, struct vm_fault *fault)
{
	struct folio *folio = page_folio(fault->page);
	const int error = qufs_write_prepare(wrapper->editing, folio_pos(folio), folio_size(folio),
					     QUFS_SAVE_MAPPED | QUFS_SAVE_IN_PLACE);
	vm_fault_t result;

	if (error)
		return error == -EAGAIN ? VM_FAULT_NOPAGE : vmf_error(error);
	result = wrapper->lower_operations->page_mkwrite(fault);
	qufs_write_finish(wrapper->editing);
	return result;
}

/* A fault does not say why it failed. If not for space, the daemon finds none to be short. */
static vm_fault_t make_writable(struct vm_fault *fault)
{
	const struct wrapper *wrapper = wrapper_of(fault->vma->vm_file);
	struct qufs_relief tried = {};
	vm_fault_t result;

	do
		result = try_to_make_writable(wrapper, fault);
	while (unlikely(result & VM_FAULT_SIGBUS) &&
	       qufs_relieve(wrapper->upper.dentry->d_sb, -ENOSPC, PAGE_SIZE, &tried));
	return result;
}

static int save_whole(struct qufs_editing *editing, unsigned int flags)
{
	const int error = qufs_write_prepare(editing, 0, U64_MAX, flags | QUFS_SAVE_IN_PLACE);

	if (!error)
		qufs_write_finish(editing);
	return error;
}

/* DAX has no pages to save, and like tmpfs no way to read one. */
static bool wrap_faults(struct wrapper *wrapper, struct vm_area_struct *vma)
{
	if (!vma->vm_file->f_mapping->a_ops->read_folio || !vma->vm_ops ||
	    !vma->vm_ops->page_mkwrite)
		return false;
	mutex_lock(&wrapper->editing->lock);
	if (!wrapper->lower_operations) {
		wrapper->lower_operations = vma->vm_ops;
		wrapper->operations = *vma->vm_ops;
		wrapper->operations.page_mkwrite = make_writable;
	}
	mutex_unlock(&wrapper->editing->lock);
	if (wrapper->lower_operations != vma->vm_ops)
		return false;
	vma->vm_ops = &wrapper->operations;
	return true;
}

static int map(struct file *lower, struct vm_area_struct *vma)
{
	struct wrapper *wrapper = wrapper_of(lower);
	int error = wrapper->lower_file_operations->mmap(lower, vma);

	if (error || !qufs_mapping_may_write(vma) || wrap_faults(wrapper, vma))
		return error;
	WRITE_ONCE(wrapper->editing->mapped_unseen, true);
	error = save_whole(wrapper->editing, QUFS_SAVE_MAPPED);
	if (error && vma->vm_ops && vma->vm_ops->close)
		vma->vm_ops->close(vma);
	return error == -EAGAIN ? restart_syscall() : error;
}

static long allocate(struct file *lower, int mode, loff_t offset, loff_t length)
{
	const struct wrapper *wrapper = wrapper_of(lower);
	long error = qufs_write_prepare(wrapper->editing, offset,
					mode & FALLOC_FL_PUNCH_HOLE ? length : 0,
					QUFS_SAVE_MAPPED | QUFS_SAVE_IN_PLACE | QUFS_SAVE_NESTED);

	if (error)
		return error == -EAGAIN ? restart_syscall() : error;
	error = wrapper->lower_file_operations->fallocate(lower, mode, offset, length);
	qufs_write_finish(wrapper->editing);
	return error;
}

/* The VFS drops the module through these once release() has returned. */
static const struct file_operations released_operations = { .owner = THIS_MODULE };

static int release(struct inode *inode, struct file *lower)
{
	struct wrapper *wrapper = wrapper_of(lower);
	int error;

	lower->f_op = wrapper->lower_file_operations;
	qufs_editing_close(wrapper->editing);
	path_put(&wrapper->upper);
	kfree(wrapper);
	error = lower->f_op->release ? lower->f_op->release(inode, lower) : 0;
	replace_fops(lower, &released_operations);
	return error;
}

bool qufs_mapping_owns_edit(const struct file *lower)
{
	return lower->f_op->release == release;
}

static int wrap(struct file *file, struct file *lower)
{
	struct wrapper *wrapper = kzalloc(sizeof(*wrapper), GFP_KERNEL_ACCOUNT);
	struct qufs_editing *editing = qufs_file(file)->editing;

	if (!wrapper)
		return -ENOMEM;
	mutex_lock(&editing->lock);
	if (qufs_mapping_owns_edit(lower)) {
		kfree(wrapper);
	} else {
		wrapper->lower_file_operations = lower->f_op;
		wrapper->file_operations = *lower->f_op;
		wrapper->file_operations.mmap = map;
		wrapper->file_operations.release = release;
		if (lower->f_op->fallocate)
			wrapper->file_operations.fallocate = allocate;
		wrapper->editing = editing;
		wrapper->upper = file->f_path;
		path_get(&wrapper->upper);
		__module_get(THIS_MODULE);
		smp_store_release(&lower->f_op, &wrapper->file_operations);
	}
	mutex_unlock(&editing->lock);
	return 0;
}

int qufs_mapping_prepare(struct file *file)
{
	struct file *lower = qufs_lower_file(file);

	return qufs_mapping_owns_edit(lower) ? 0 : wrap(file, lower);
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
	if (!READ_ONCE(editing->mapped_unseen))
		filemap_fdatawrite(mapping);
	else if (save_whole(editing, 0))
		qufs_spool_note_gap(editing->spool);
}
