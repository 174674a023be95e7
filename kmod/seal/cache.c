// SPDX-License-Identifier: GPL-2.0-only
/*
 * Reading a sealed file through the upper inode's page cache, which has only
 * verified pages. They are filled past the lower's cache, or moved out of it.
 *
 * The cache is used only while the seal holds, and is emptied before another
 * is closed, so it is never written and never stale.
 */
#include "seal.h"

#include <linux/bvec.h>
#include <linux/pagemap.h>
#include <linux/sizes.h>
#include <linux/slab.h>
#include <linux/uio.h>

#define BATCH_PAGES (SZ_1M / PAGE_SIZE)

static struct file *lower_of(const struct file *cache)
{
	return cache->private_data;
}

static struct qufs_seal *seal_of(const struct address_space *mapping)
{
	return qufs_inode(mapping->host)->seal;
}

/* Returns how many of the adjacent pages, from the first on, have come right. */
static size_t fill_by(struct file *lower, const struct qufs_sums *sums, const struct bio_vec *pages,
		      size_t count, int flags)
{
	const pgoff_t first = page_folio(pages[0].bv_page)->index;
	struct kiocb request;
	struct iov_iter to;
	ssize_t length;
	size_t right = 0;

	init_sync_kiocb(&request, lower);
	request.ki_pos = (loff_t)first << PAGE_SHIFT;
	request.ki_flags = flags;
	iov_iter_bvec(&to, ITER_DEST, pages, count, count * PAGE_SIZE);
	length = flags & IOCB_NOIO ? filemap_read(&request, &to, 0) :
				     lower->f_op->read_iter(&request, &to);
	while (length > (ssize_t)(right * PAGE_SIZE) &&
	       qufs_sums_match(sums, pages[right].bv_page, first + right))
		right++;
	return right;
}

/* Marks the locked pages that come right, and returns whether all did. */
static bool fill(struct file *cache, const struct bio_vec *pages, size_t count)
{
	const pgoff_t first = page_folio(pages[0].bv_page)->index;
	struct file *lower = lower_of(cache);
	struct qufs_sums sums;
	size_t right = 0;

	if (qufs_seal_get_sums(seal_of(cache->f_mapping), &sums))
		return false;
	if (lower->f_mapping->nrpages)
		right = fill_by(lower, &sums, pages, count, IOCB_NOIO);
	if (right < count)
		right += fill_by(lower, &sums, pages + right, count - right,
				 lower->f_mode & FMODE_CAN_ODIRECT ? IOCB_DIRECT : 0);
	dput(sums.file);
	/* From further back, since a large folio goes only once the range covers it. */
	if (lower->f_mapping->nrpages)
		invalidate_mapping_pages(lower->f_mapping, round_down(first, SZ_2M / PAGE_SIZE),
					 first + count - 1);
	for (size_t index = 0; index < right; index++)
		folio_mark_uptodate(page_folio(pages[index].bv_page));
	return right == count;
}

/* swapon() comes here too, with a file of another kind. It has broken the seal. */
static int read_folio(struct file *cache, struct folio *folio)
{
	const struct bio_vec page = { &folio->page, PAGE_SIZE };
	struct qufs_seal *seal = seal_of(folio->mapping);
	int error = qufs_seal_holds(seal) ? 0 : -ESTALE;

	if (!cache || !(cache->f_mode & FMODE_PATH))
		error = -EINVAL;
	for (unsigned int attempt = 0; !error && !fill(cache, &page, 1); attempt++)
		error = qufs_seal_repair(seal, lower_of(cache), folio->index, attempt);
	folio_unlock(folio);
	return error;
}

/* What this leaves unread is tried a page at a time, so one bad block fails only itself. */
static void read_ahead(struct readahead_control *control)
{
	const size_t room = min_t(size_t, readahead_count(control), BATCH_PAGES);
	struct bio_vec *pages = kmalloc_array(room, sizeof(*pages), GFP_NOFS | __GFP_NOWARN);
	bool goes_on = pages;

	while (goes_on) {
		struct folio *folio;
		size_t count = 0;

		while (count < room && (folio = readahead_folio(control)))
			pages[count++] = (struct bio_vec){ &folio->page, PAGE_SIZE };
		goes_on = count && fill(control->file, pages, count);
		for (size_t index = 0; index < count; index++)
			unlock_page(pages[index].bv_page);
	}
	kfree(pages);
}

const struct address_space_operations qufs_verified_page_operations = {
	.read_folio = read_folio,
	.readahead = read_ahead,
	.migrate_folio = filemap_migrate_folio,
};

static ssize_t read_cached(struct kiocb *request, struct iov_iter *to)
{
	return filemap_read(request, to, 0);
}

static const struct file_operations cache_operations = { .read_iter = read_cached };

/* A file that is opened as a path has no state of its file system's, and so can serve ours. */
struct file *qufs_verified_open(struct qufs_seal *seal, struct file *lower)
{
	struct file *cache =
		dentry_open(&lower->f_path, O_PATH | (lower->f_flags & O_NOATIME), lower->f_cred);

	if (IS_ERR(cache))
		return cache;
	cache->f_op = &cache_operations;
	cache->f_mapping = seal->inode->i_mapping;
	cache->private_data = lower;
	/* The reads wait for the disk, so they have to be large. */
	cache->f_ra = (struct file_ra_state){ .ra_pages = BATCH_PAGES, .prev_pos = -1 };
	if (lower->f_flags & O_DIRECT)
		cache->f_mode |= FMODE_RANDOM;
	return cache;
}

/* Each lower has its own rules for a direct read that is not aligned, so it is asked. */
static ssize_t admit_direct(struct file *lower, const struct kiocb *request,
			    const struct iov_iter *to)
{
	struct iov_iter copy = *to;
	struct kiocb trial;
	ssize_t result;

	if (IS_ALIGNED(request->ki_pos | iov_iter_alignment(to), QUFS_SEAL_BLOCK_BYTES))
		return 1;
	init_sync_kiocb(&trial, lower);
	trial.ki_pos = request->ki_pos;
	trial.ki_flags = IOCB_DIRECT;
	result = lower->f_op->read_iter(&trial, &copy);
	return result == -EIO ? 1 : result;
}

static noinline ssize_t read_direct(struct kiocb *request, struct iov_iter *to)
{
	struct address_space *mapping = request->ki_filp->f_mapping;
	const loff_t start = request->ki_pos;
	ssize_t result;

	if (request->ki_flags & IOCB_NOWAIT)
		return -EAGAIN;
	result = admit_direct(lower_of(request->ki_filp), request, to);
	if (result <= 0)
		return result;
	result = filemap_read(request, to, 0);
	if (result > 0)
		invalidate_mapping_pages(mapping, start >> PAGE_SHIFT,
					 (start + result - 1) >> PAGE_SHIFT);
	return result;
}

ssize_t qufs_verified_read(struct file *cache, struct kiocb *request, struct iov_iter *to)
{
	struct kiocb cached = { .ki_filp = cache, .ki_pos = request->ki_pos };
	ssize_t result;

	if (unlikely(request->ki_flags & (IOCB_NOWAIT | IOCB_NOIO)))
		cached.ki_flags = IOCB_NOWAIT | IOCB_NOIO;
	result = unlikely(request->ki_flags & IOCB_DIRECT) ? read_direct(&cached, to) :
							     filemap_read(&cached, to, 0);
	request->ki_pos = cached.ki_pos;
	return result;
}
