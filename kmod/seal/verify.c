// SPDX-License-Identifier: GPL-2.0-only
/*
 * Comparing blocks with their checksums, and asking for repairs.
 *
 * A mapping has the lower's own pages, each verified as it is faulted in. So it
 * goes on showing what any writer does, however that one writes.
 */
#include "seal.h"

#include <linux/crc32.h>
#include <linux/highmem.h>
#include <linux/pagemap.h>

#include "channel/netlink.h"
#include "channel/upcall.h"
#include "trace.h"
#include "vfs/file.h"

#define REPAIRS_MAX 2

static bool is_at(const struct qufs_sums *sums, u64 position, u32 sum)
{
	struct inode *file = d_inode(sums->file);
	struct page *page;
	__le32 stored;

	if (position >= i_size_read(file))
		return false;
	page = read_mapping_page(file->i_mapping, position >> PAGE_SHIFT, NULL);
	if (IS_ERR(page))
		return false;
	memcpy_from_page((char *)&stored, page, offset_in_page(position), sizeof(stored));
	put_page(page);
	return le32_to_cpu(stored) == sum;
}

/* Either copy will do: a damaged one has no more chance to match than a damaged block. */
bool qufs_sums_match_block(const struct qufs_sums *sums, const void *block, loff_t offset)
{
	const size_t length = min_t(loff_t, sums->size - offset, QUFS_SEAL_BLOCK_BYTES);
	const u32 sum = ~__crc32c_le(~0U, block, length);
	u32 index;
	const u64 segment =
		div_u64_rem(offset / QUFS_SEAL_BLOCK_BYTES, QUFS_SEAL_SEGMENT_BLOCKS, &index);

	return is_at(sums, sums->first + segment * sums->stride + index * sizeof(u32), sum) ||
	       is_at(sums, sums->spare + segment * QUFS_SEAL_BLOCK_BYTES + index * sizeof(u32),
		     sum);
}

bool qufs_sums_match(const struct qufs_sums *sums, struct page *page, pgoff_t index)
{
	const loff_t start = (loff_t)index << PAGE_SHIFT;
	const u8 *bytes = kmap_local_page(page);
	bool matches = true;

	for (size_t at = 0; matches && at < PAGE_SIZE && start + at < sums->size;
	     at += QUFS_SEAL_BLOCK_BYTES)
		matches = qufs_sums_match_block(sums, bytes + at, start + at);
	kunmap_local(bytes);
	return matches;
}

static int ask_daemon(struct qufs_mount *mount, struct dentry *lower, pgoff_t index)
{
	struct qufs_upcall *upcall = qufs_upcall_create(mount, QUFS_REQUEST_REPAIR, 0);
	int error;

	if (IS_ERR(upcall))
		return PTR_ERR(upcall);
	upcall->source = dget(lower);
	upcall->wire.offset = (u64)index << PAGE_SHIFT;
	upcall->wire.length = PAGE_SIZE;
	qufs_lower_write_path(mount, lower, upcall->wire.path);
	error = qufs_upcall_run(upcall);
	qufs_upcall_put(upcall);
	return error;
}

/* The first attempt only drops what is cached, which also helps when there is no daemon. */
int qufs_seal_repair(struct qufs_seal *seal, struct file *lower, pgoff_t index,
		     unsigned int attempt)
{
	struct qufs_mount *mount = qufs_mount(seal->inode->i_sb);
	int error = -EIO;

	if (!qufs_seal_holds(seal))
		return -ESTALE;
	trace_qufs_mismatch(mount, file_inode(lower)->i_ino, (u64)index << PAGE_SHIFT, attempt);
	invalidate_inode_pages2_range(lower->f_mapping, index, index);
	if (!attempt)
		return 0;
	if (attempt <= REPAIRS_MAX)
		error = ask_daemon(mount, lower->f_path.dentry, index);
	if (!error || error == -ENOMEM || error == -EINTR)
		return error;
	if (!qufs_seal_holds(seal))
		return -ESTALE;
	pr_warn_ratelimited("%s: inode %lu is damaged at byte %llu, and has not been repaired\n",
			    mount->source, file_inode(lower)->i_ino, (u64)index << PAGE_SHIFT);
	qufs_announce(mount, QUFS_EVENT_READ_FAILED);
	return -EIO;
}

static bool is_right(struct qufs_seal *seal, struct page *page, pgoff_t index, unsigned long count)
{
	struct qufs_sums sums;
	bool matches = true;

	if (qufs_seal_get_sums(seal, &sums))
		return true;
	for (unsigned long done = 0; matches && done < count; done++)
		matches = qufs_sums_match(&sums, nth_page(page, done), index + done);
	dput(sums.file);
	return matches;
}

static int verify_page(struct qufs_seal *seal, struct file *lower, pgoff_t index)
{
	int error = 0;

	for (unsigned int attempt = 0; !error; attempt++) {
		struct page *page = read_mapping_page(lower->f_mapping, index, lower);

		if (!IS_ERR(page)) {
			const bool right = is_right(seal, page, index, 1);

			put_page(page);
			if (right)
				return 0;
		}
		error = qufs_seal_repair(seal, lower, index, attempt);
	}
	return error;
}

int qufs_seal_verify(struct qufs_seal *seal, struct file *lower, loff_t start, u64 length)
{
	const loff_t size = i_size_read(file_inode(lower));
	pgoff_t index = start >> PAGE_SHIFT, end;
	int error = 0;

	if (!seal || start >= size)
		return 0;
	end = DIV_ROUND_UP_ULL(start + min_t(u64, length, size - start), PAGE_SIZE);
	for (; !error && index < end && qufs_seal_holds(seal); index++) {
		if (fatal_signal_pending(current))
			return -EINTR;
		if (!xa_load(&lower->f_mapping->i_pages, index))
			page_cache_sync_readahead(lower->f_mapping, &lower->f_ra, lower, index,
						  end - index);
		error = verify_page(seal, lower, index);
		cond_resched();
	}
	return error == -ESTALE ? 0 : error;
}

/* Damage that cannot be repaired must not keep a file from being written afresh. */
void qufs_seal_verify_for_writer(struct qufs_seal *seal, struct file *lower)
{
	const loff_t size = i_size_read(file_inode(lower));

	qufs_seal_verify(seal, lower, size > QUFS_SEAL_SMALL_BYTES ? size - 1 : 0, U64_MAX);
}

/* One entry in an empty page directory may map a whole huge folio. */
static bool is_fault_right(struct qufs_seal *seal, struct vm_fault *fault)
{
	struct folio *folio = page_folio(fault->page);

	if (folio_test_pmd_mappable(folio) && pmd_none(*fault->pmd))
		return is_right(seal, folio_page(folio, 0), folio->index, folio_nr_pages(folio));
	return is_right(seal, fault->page, fault->pgoff, 1);
}

static vm_fault_t verify_fault(struct vm_fault *fault)
{
	const struct qufs_file *file = qufs_file(fault->vma->vm_file);

	for (unsigned int attempt = 0;; attempt++) {
		const vm_fault_t result = filemap_fault(fault);
		int error;

		if (result & VM_FAULT_LOCKED) {
			if (is_fault_right(file->seal, fault))
				return result;
			unlock_page(fault->page);
			put_page(fault->page);
			fault->page = NULL;
		} else if (!(result & VM_FAULT_SIGBUS) || !qufs_seal_holds(file->seal) ||
			   (loff_t)fault->pgoff << PAGE_SHIFT >=
				   i_size_read(file_inode(file->lower))) {
			return result;
		}
		/* Or a read would let go of mmap_lock, and the count of attempts with it. */
		fault->flags |= FAULT_FLAG_TRIED;
		error = qufs_seal_repair(file->seal, file->lower, fault->pgoff, attempt);
		if (error && error != -ESTALE)
			return vmf_error(error);
	}
}

const struct vm_operations_struct qufs_verified_mapping_operations = { .fault = verify_fault };
