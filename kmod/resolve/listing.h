/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The names that the current task sees in a directory whose quFiles may show
 * other names than the lower has. The lower's offsets leave no room for extra
 * names, so the listing is taken whole, and its positions are its own.
 */
#ifndef QUFS_LISTING_H
#define QUFS_LISTING_H

#include "mount.h"

struct qufs_listing;

/* Hold the upper directory's lock, and have called qufs_stems_prepare(). */
struct qufs_listing *qufs_listing_take(struct dentry *directory);
void qufs_listing_free(struct qufs_listing *listing);
void qufs_listing_emit(struct qufs_listing *listing, struct dir_context *context);

#endif
