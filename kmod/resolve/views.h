/* SPDX-License-Identifier: GPL-2.0-only */
/* A mount's view words, numbered. A word keeps its number for the life of the mount. */
#ifndef QUFS_VIEWS_H
#define QUFS_VIEWS_H

#include <linux/dcache.h>

#include <qufs/upcall.h>

#define QUFS_DEFAULT_VIEW 0
#define QUFS_RAW_VIEW 1
#define QUFS_SERVED_VIEW U8_MAX /* any that the daemon serves; it has no word here */

struct qufs_views {
	unsigned int count;
	struct qufs_view_word words[QUFS_VIEWS_MAX + 2];
};

void qufs_views_init(struct qufs_views *views);

/* Adds all of the words or none. Callers exclude each other. */
int qufs_views_add(struct qufs_views *views, const struct qufs_view_word __user *words, u32 count);

/* Whether a name might ever be a view's. */
bool qufs_views_may_name(const struct qstr *name);

/*
 * For "X.quFile" or "X.quFile.WORD", returns the view and sets @subject to X,
 * which may be empty. For any other name, returns QUFS_DEFAULT_VIEW.
 */
u8 qufs_views_parse(const struct qufs_views *views, const struct qstr *name, struct qstr *subject);

/* Whether a file may be renamed or linked from one view into another. */
static inline bool qufs_views_connect(u8 from, u8 to)
{
	return from == to || (from <= QUFS_RAW_VIEW && to <= QUFS_RAW_VIEW);
}

#endif
