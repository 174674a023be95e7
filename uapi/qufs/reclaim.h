/* SPDX-License-Identifier: GPL-2.0-only WITH Linux-syscall-note */
/*
 * Freeing space in the lower.
 *
 * A file system frees a removed file's blocks and pages when the last reference
 * to its inode goes. The module takes that reference over from the caller, and
 * the daemon says when to drop it. The lower has such a file on its own list of
 * orphans, so a crash leaks nothing.
 *
 * The module holds one file for each 16 pages of memory at most. It lets go by
 * itself when memory or space is short, for a sync, a freeze or an unmount, and
 * when the daemon's lease runs out.
 */
#ifndef QUFS_UAPI_RECLAIM_H
#define QUFS_UAPI_RECLAIM_H

#include "upcall.h"

#define QUFS_RELEASE_LEASE_MS 5000

/* Go on holding files for a lease from now. Without it, no more are held. */
#define QUFS_RELEASE_RENEW (1U << 0)

/*
 * Releases files in the order of their inode numbers, from @cursor on and then
 * from the lowest. A file of more than @bytes is only made that much smaller.
 */
struct qufs_release {
	__u32 flags;
	__u32 files; /* at most; out: how many were released */
	__aligned_u64 bytes; /* at most, roughly; out: how many were freed */
	__aligned_u64 cursor; /* out: where to go on */
	__aligned_u64 held_files; /* out: what is left */
	__aligned_u64 held_bytes;
};

/* How often one call asks for space before it fails. */
#define QUFS_RELIEF_ATTEMPTS 6

enum qufs_reclaim_request_type {
	/*
	 * A call that needs about @length bytes has met the errno @variant, ENOSPC
	 * or EDQUOT, and has asked @offset times before. The reply is error 0 if
	 * it is worth making again.
	 */
	QUFS_REQUEST_RELIEF = 32,
};

#define QUFS_IOC_RELEASE _IOWR(QUFS_IOC_TYPE, 0x4c, struct qufs_release)
/* Holds the lower file that this descriptor is open on, if it has no name left. */
#define QUFS_IOC_DEFER _IOW(QUFS_IOC_TYPE, 0x4d, __s32)

#endif
