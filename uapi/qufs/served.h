/* SPDX-License-Identifier: GPL-2.0-only WITH Linux-syscall-note */
/*
 * Served views: read-only trees that exist only as the daemon's replies. With
 * history on, the module asks about each free name X.quFile.WORD in the default
 * view whose word is "versions" or "yesterday", or begins with "at-" or "snap-".
 *
 * The daemon keeps no state for the module. A request names its object by
 *
 *	@path		X, from the lower root. It need not exist.
 *	@name		the word
 *	@new_path	the object, from the view's root: "/" or "/a/b"
 *
 * and has no descriptors. The daemon alone decides who may see what: the module
 * asks again for each caller, and reuses a reply for the same credentials for
 * at most QUFS_SERVED_LIFETIME_MS, and only while nothing in the mount changes.
 */
#ifndef QUFS_UAPI_SERVED_H
#define QUFS_UAPI_SERVED_H

#include "upcall.h"

#define QUFS_SERVED_LIFETIME_MS 1000
#define QUFS_SERVED_KEY_MAX 320
#define QUFS_SERVED_READ_MAX (1024 * 1024)

/* The reply to each of these is bytes, at most QUFS_COMMAND_REPLY_MAX of them. */
enum qufs_served_request_type {
	/*
	 * Replies with a struct qufs_served, then a symbolic link's target, then
	 * the extended attributes as in the spool. The error is EACCES if the
	 * caller may not search some directory on the way.
	 */
	QUFS_REQUEST_SERVED_LOOKUP = 16,
	/*
	 * Replies with struct qufs_served_entry records, without "." and "..",
	 * in any fixed order. @offset is 0, or the @next of the last entry that
	 * was received. An empty reply is the end.
	 */
	QUFS_REQUEST_SERVED_LIST,
	/*
	 * Replies with exactly the bytes @offset, @length of the file whose key
	 * is the request's command. It has no paths, and its caller means nothing.
	 */
	QUFS_REQUEST_SERVED_READ,
};

/*
 * The reply serves every caller, and outlasts changes to files. It is for a tree
 * that only overlayfs walks, which checks its own callers by the modes. A later
 * reply for the same name changes the file in place, where another's would be stale.
 */
#define QUFS_SERVED_SHARED (1U << 0)

/*
 * The module takes away setuid, setgid and capabilities, and never opens a
 * special file. It refuses what @access does not allow, whatever the mode says.
 */
struct qufs_served {
	__aligned_u64 inode; /* all served files have one device number */
	__aligned_u64 size;
	__s64 atime_seconds;
	__s64 mtime_seconds;
	__s64 ctime_seconds;
	__u32 atime_nanoseconds;
	__u32 mtime_nanoseconds;
	__u32 ctime_nanoseconds;
	__u32 mode;
	__u32 uid;
	__u32 gid;
	__u32 links;
	__u32 access; /* R_OK and X_OK, for this caller */
	__u32 target_length;
	__u32 xattrs_length;
	__u32 key_length;
	__u32 flags;
	/*
	 * Of a regular file: names its bytes, for any daemon of this mount. The
	 * bytes of a key never change, though reading them may come to fail.
	 */
	__u8 key[QUFS_SERVED_KEY_MAX];
};

/* Followed by the name, without a NUL, and zeros up to a multiple of 8 bytes. */
struct qufs_served_entry {
	__aligned_u64 inode;
	__aligned_u64 next; /* not 0 */
	__u32 type; /* DT_* */
	__u32 name_length;
};

#endif
