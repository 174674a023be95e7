/* SPDX-License-Identifier: GPL-2.0-only WITH Linux-syscall-note */
/*
 * The spool: an undo log that the module writes and the daemon consumes. It is
 * the only way by which changes reach the daemon, so a dead daemon misses none.
 *
 * It is one stream of records, in which a record's position is its byte offset.
 * The stream is cut, between records, into files named "log-" and the first
 * position as 16 hexadecimal digits. Files named "kept-" and an id, in the same
 * form, hold data that records refer to. The module never changes a file once
 * it has started the next. The daemon deletes what it has consumed, except the
 * newest log.
 *
 * A stretch of positions with no valid record is a gap: anything may have
 * happened there, and the next record starts a file. A MOUNT that does not follow
 * an UNMOUNT marks a crash, which is a gap after which the lower may also have
 * lost changes that were recorded.
 *
 * Contents. A file's bytes change only between its BEGIN and its END. At any
 * position that is not strictly inside such an edit, each byte of the file had
 * the value given by the first later SAVED, ZEROS, CLONED or UNSAVED record that
 * covers it, or else has its value still. Such a record is queued before the
 * change is made: read the file first, then flush, then look for records.
 *
 * Changes made around the module show as a @file.ctime that differs from the
 * @ctime_after of that file's previous record, outside an edit.
 */
#ifndef QUFS_UAPI_SPOOL_H
#define QUFS_UAPI_SPOOL_H

#include "upcall.h"

#define QUFS_SPOOL_VERSION 1

#define QUFS_SPOOL_LOG_PREFIX "log-"
#define QUFS_SPOOL_KEPT_PREFIX "kept-"
/*
 * A symbolic link that labels the kept link with the same id, in case a crash
 * takes its REMOVE. It is made before that link, so the lower's journal has it
 * whenever it has the link or the removal. Its target is the record's ctime in
 * nanoseconds and its size, as 16 hexadecimal digits each, and then its path.
 */
#define QUFS_SPOOL_LABEL_PREFIX "label-"

/* See QUFS_RECORD_STRICT. */
#define QUFS_SPOOL_NOTICE_MS 5000
/* See QUFS_FLUSH_INSTANT. */
#define QUFS_INSTANT_HOLD_MS 5000

#define QUFS_RECORD_ALIGNMENT 8
#define QUFS_RECORD_HANDLE_MAX 256
#define QUFS_RECORD_PATH_MAX (32 * 1024) /* a name at a longer path is not recorded */
#define QUFS_RECORD_DATA_MAX (1024 * 1024)

/*
 * "Described" records have in @file the state before the change, and as data
 * the extended attributes before it, ACLs included, as struct qufs_record_xattr.
 */
enum qufs_record_type {
	/*
	 * @offset is QUFS_SPOOL_VERSION, in this version and all later.
	 * @ctime_after is when the machine booted.
	 */
	QUFS_RECORD_MOUNT = 1,
	QUFS_RECORD_UNMOUNT, /* the lower was synced just before */

	/*
	 * Described. The first writer has opened the file at @path. There is
	 * no path if it has no name, or if the edit goes on from a CUT.
	 */
	QUFS_RECORD_BEGIN,
	QUFS_RECORD_END, /* @file is the state after the edit */

	/* These have no paths. @file is the state just before the change. */
	QUFS_RECORD_SAVED, /* the data is the range @offset, @length */
	QUFS_RECORD_ZEROS, /* the range was a hole, or held only zeros */
	QUFS_RECORD_CLONED, /* the range is in the file @kept, which is durable, at the same offset */
	QUFS_RECORD_UNSAVED, /* the range could not be saved: the spool is full, or a read failed */

	QUFS_RECORD_CREATE, /* @path is new, of any type; @file is its first state */
	QUFS_RECORD_LINK, /* @file has gained the name @path; @other is the name it had, if any */
	/*
	 * Described. @path is gone. For a symbolic link, @other is its target.
	 * If that was the last name of a regular file with any bytes, then
	 * either @kept is a link to it, which its handle opens too, or records
	 * just before this one cover all of it. An open edit is cut just after.
	 */
	QUFS_RECORD_REMOVE,
	QUFS_RECORD_RENAME, /* @file has moved from @path to @other */
	QUFS_RECORD_ATTRIBUTES, /* Described, with a path if it has one. Anything else changed */
};

/*
 * The next record is part of the same step, and has the same time. A rename
 * over a file is REMOVE and RENAME; an exchange is two RENAMEs; a cut is END
 * and BEGIN. Half a step, before a gap, counts for nothing.
 */
#define QUFS_RECORD_JOINED (1U << 0)
#define QUFS_RECORD_EXCHANGE (1U << 1) /* RENAME: the two are simultaneous */
#define QUFS_RECORD_WHITEOUT (1U << 2) /* RENAME: @path is now a whiteout device */
#define QUFS_RECORD_CUT (1U << 3) /* END, BEGIN: the file stays open */
#define QUFS_RECORD_UNCHANGED (1U << 4) /* END: nothing was written, or mapped for writing */
#define QUFS_RECORD_NO_XATTRS (1U << 5) /* they could not be read, or are too large */
/*
 * On every record of a mount with strict durability. No write starts there until
 * its undo records are durable, and one of its edit's, if only an empty ZEROS,
 * was queued within the last QUFS_SPOOL_NOTICE_MS.
 */
#define QUFS_RECORD_STRICT (1U << 6)

struct qufs_record_time {
	__le64 seconds; /* signed */
	__le32 nanoseconds;
	__le32 reserved;
};

/* Ids are those of the initial user namespace. */
struct qufs_record_file {
	__le64 inode;
	__le64 size;
	__le32 generation;
	__le32 mode;
	__le32 uid;
	__le32 gid;
	__le32 links;
	__le32 device; /* of a device node, as st_rdev has it */
	struct qufs_record_time atime;
	struct qufs_record_time mtime;
	struct qufs_record_time ctime;
};

/* Followed by the name, without a NUL, and the value. There is no padding. */
struct qufs_record_xattr {
	__le32 name_length;
	__le32 value_length;
};

/*
 * Followed by the file's handle, @path, @other and the data, with no NULs and
 * nothing between them, and then zeros up to the alignment. The handle is what
 * name_to_handle_at() gives in the lower; a lower that has none leaves it empty.
 * Paths are from the lower root, as "/a/b", and hold at the record's position.
 */
struct qufs_record {
	__le32 checksum; /* CRC32C of the rest, up to @size */
	__le32 size;
	__le64 position;
	__le64 time_ns; /* the real-time clock, which can be set back, when it was queued */
	__le16 type;
	__le16 flags;
	__le32 author; /* the file system uid that made the change */
	struct qufs_record_file file;
	struct qufs_record_time ctime_after;
	/* CREATE, LINK, REMOVE, RENAME: of the directories of @path and @other, beforehand. */
	struct qufs_record_time parent_mtime;
	struct qufs_record_time other_parent_mtime;
	__le64 offset;
	__le64 length;
	__le64 kept; /* 0 for none */
	__le16 handle_type;
	__le16 handle_length;
	__le16 path_length;
	__le16 other_length;
	__le32 data_length;
	__le32 reserved;
};

/*
 * Starts the spool, or changes its settings. With history on, the daemon does
 * this before it loads the rules. The spool then runs until the mount is gone,
 * and later calls ignore @directory_fd and @position. Fails with EOPNOTSUPP if
 * history is off.
 */
struct qufs_spool_settings {
	__s32 directory_fd;
	__u32 interval_ms; /* a file that stays open and has changed is cut this often */
	__aligned_u64 position; /* of the MOUNT record: aligned, and past every earlier record */
	/*
	 * With this many bytes unconsumed, old contents are recorded as UNSAVED.
	 * With a quarter more, nothing is recorded. Changes go ahead regardless,
	 * unless durability is strict: then they fail with ENOSPC. Kept files do not
	 * count, since keeping one takes no space that it did not have.
	 */
	__aligned_u64 limit;
	/*
	 * The pledge. In a file of at least @pledge_size bytes, each range is made
	 * durable in the spool before it is first overwritten. Another
	 * @pledge_serial starts that afresh, and 0 is no pledge.
	 */
	__aligned_u64 pledge_size;
	__aligned_u64 pledge_serial;
	/*
	 * The guard, for snapshots: a time, or 0 for none. Change it along with
	 * @pledge_serial. A file that was made by then is pledged whatever its
	 * size, and its old bytes are saved whatever the limit; if they cannot
	 * be, the change fails. Its first write waits for a durable undo record,
	 * if only an empty ZEROS, and no later one starts unless one was queued
	 * within QUFS_SPOOL_NOTICE_MS. Nor does the limit drop any record.
	 */
	__s64 guard_ns;
};

/*
 * First cut each edit that has changed anything. From then on, a file is not
 * overwritten in place until it has a later record that is durable.
 */
#define QUFS_FLUSH_CUT (1U << 0)
#define QUFS_FLUSH_DURABLE (1U << 1)
/*
 * As QUFS_FLUSH_CUT, and at @end every file but the uncut ones has the bytes of
 * its last END. Fails with EAGAIN if that would hold a write back for longer
 * than QUFS_INSTANT_HOLD_MS.
 */
#define QUFS_FLUSH_INSTANT (1U << 2)

/*
 * Returns once every record that is queued is in its file, or lost. This is
 * cheap when none is. Fails with ENODATA if the spool has not been started, and
 * with ESHUTDOWN once the mount is gone and its last record written.
 */
struct qufs_flush {
	__u32 flags;
	__u32 uncut; /* out: edits that could not be cut, since a write to them would not end */
	__aligned_u64 consumed; /* records before this position no longer count toward the limit */
	__aligned_u64 start; /* out: the position of this mount's MOUNT record */
	__aligned_u64 end; /* out: what is missing before this position is a gap */
};

/*
 * Removes a kept link from a file that has another name, and returns once an
 * ATTRIBUTES record that accounts for it is durable. Fails with EINVAL if the
 * file has no other name, or @name_fd is not one.
 */
struct qufs_stray {
	__aligned_u64 kept;
	__s64 ctime_ns; /* for the record: the file's before it got the link, or 0 for its present */
	__s32 name_fd; /* for the record's path, or -1 for none */
	__u32 reserved; /* 0 */
};

#define QUFS_IOC_SPOOL _IOW(QUFS_IOC_TYPE, 0x47, struct qufs_spool_settings)
#define QUFS_IOC_FLUSH _IOWR(QUFS_IOC_TYPE, 0x48, struct qufs_flush)
#define QUFS_IOC_STRAY _IOW(QUFS_IOC_TYPE, 0x50, struct qufs_stray)

#endif
