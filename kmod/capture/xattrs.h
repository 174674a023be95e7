/* SPDX-License-Identifier: GPL-2.0-only */
/* A file's extended attributes as one run of struct qufs_record_xattr. */
#ifndef QUFS_XATTRS_H
#define QUFS_XATTRS_H

#include "compat/compat.h"

/* Returns their length, or an errno. The caller frees @packed with kvfree() either way. */
ssize_t qufs_xattrs_pack(struct dentry *lower, void **packed);

struct qufs_xattr {
	const char *name; /* without a NUL */
	const void *value;
	u32 name_length;
	u32 value_length;
};

/* Takes the first from a run, unless it is empty or malformed. */
bool qufs_xattrs_next(const u8 **packed, size_t *length, struct qufs_xattr *xattr);

#endif
