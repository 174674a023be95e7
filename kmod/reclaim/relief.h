/* SPDX-License-Identifier: GPL-2.0-only */
/* Making room for a call that has failed for space, so that it can be made again. */
#ifndef QUFS_RELIEF_H
#define QUFS_RELIEF_H

#include "mount.h"

static inline bool qufs_is_shortage(long result)
{
	return unlikely(result == -ENOSPC || result == -EDQUOT);
}

/* What has been tried for one operation. It starts as zeros. */
struct qufs_relief {
	unsigned int drains;
	unsigned int upcalls;
};

/* Returns whether to try again. Hold no lower lock, and have no write or step under way. */
bool qufs_relieve(struct super_block *sb, int error, u64 bytes, struct qufs_relief *tried);

/* Evaluates @call, which needs about @bytes and undoes itself if it fails, until it has room. */
#define qufs_with_room(sb, bytes, call)                                                            \
	({                                                                                         \
		struct qufs_relief tried_ = {};                                                    \
		s64 result_;                                                                       \
                                                                                                   \
		do                                                                                 \
			result_ = (call);                                                          \
		while (qufs_is_shortage(result_) && qufs_relieve(sb, result_, bytes, &tried_));    \
		result_;                                                                           \
	})

#endif
