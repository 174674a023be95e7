/* SPDX-License-Identifier: GPL-2.0-only */
/* Making room for a call that has failed for space, so that it can be made again. */
#ifndef QUFS_RELIEF_H
#define QUFS_RELIEF_H

#include "mount.h"

static inline bool qufs_is_shortage(long result)
{
	return unlikely(result == -ENOSPC || result == -EDQUOT);
}

/*
 * Returns whether to try again. @attempt counts the earlier calls for this
 * operation. Hold no lower lock, and have no write or step under way.
 */
bool qufs_relieve(struct super_block *sb, int error, u64 bytes, unsigned int attempt);

/* Evaluates @call, which needs about @bytes and undoes itself if it fails, until it has room. */
#define qufs_with_room(sb, bytes, call)                                                            \
	({                                                                                         \
		unsigned int attempt_ = 0;                                                         \
		s64 result_;                                                                       \
                                                                                                   \
		do                                                                                 \
			result_ = (call);                                                          \
		while (qufs_is_shortage(result_) && qufs_relieve(sb, result_, bytes, attempt_++)); \
		result_;                                                                           \
	})

#endif
