/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * A set of byte ranges that may forget, which bounds its memory. It suits work
 * that is harmless to do twice. Callers exclude each other.
 */
#ifndef QUFS_RANGES_H
#define QUFS_RANGES_H

#include "compat/compat.h"

#include <linux/maple_tree.h>

#define QUFS_RANGES_MAX 65536

struct qufs_ranges {
	struct maple_tree tree; /* by page */
	unsigned int count;
};

static inline void qufs_ranges_init(struct qufs_ranges *ranges)
{
	mt_init(&ranges->tree);
	ranges->count = 0;
}

static inline void qufs_ranges_clear(struct qufs_ranges *ranges)
{
	if (ranges->count)
		mtree_destroy(&ranges->tree);
	qufs_ranges_init(ranges);
}

/* Adds the pages that the range touches. */
static inline void qufs_ranges_add(struct qufs_ranges *ranges, loff_t start, loff_t end)
{
	if (ranges->count++ == QUFS_RANGES_MAX) {
		qufs_ranges_clear(ranges);
		ranges->count = 1;
	}
	mtree_store_range(&ranges->tree, start >> PAGE_SHIFT, (end - 1) >> PAGE_SHIFT,
			  xa_mk_value(1), GFP_KERNEL | __GFP_NOWARN);
}

/* Narrows a range that starts on a page to its first part outside the set, if it has one. */
static inline bool qufs_ranges_find_missing(struct qufs_ranges *ranges, loff_t *start, loff_t *end)
{
	while (ranges->count && *start < *end) {
		MA_STATE(cursor, &ranges->tree, *start >> PAGE_SHIFT, *start >> PAGE_SHIFT);
		bool present, reaches_end;

		rcu_read_lock();
		present = mas_walk(&cursor);
		rcu_read_unlock();
		reaches_end = cursor.last >= (*end - 1) >> PAGE_SHIFT;
		if (present && reaches_end)
			return false;
		if (!reaches_end)
			*(present ? start : end) = (loff_t)(cursor.last + 1) << PAGE_SHIFT;
		if (!present)
			break;
	}
	return *start < *end;
}

#endif
