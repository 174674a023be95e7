/* SPDX-License-Identifier: GPL-2.0-only */
/* Tracepoints. Inode numbers are the lower's; docs/operating.md describes each. */
#undef TRACE_SYSTEM
#define TRACE_SYSTEM qufs

#if !defined(QUFS_TRACE_H) || defined(TRACE_HEADER_MULTI_READ)
#define QUFS_TRACE_H

#include "mount.h"

#include <linux/tracepoint.h>

#include <qufs/reclaim.h>
#include <qufs/seal.h>
#include <qufs/served.h>
#include <qufs/spool.h>

/* clang-format off */
#define QUFS_REQUEST_NAMES \
	NAME(QUFS_REQUEST_RESOLVE, "resolve") \
	NAME(QUFS_REQUEST_EDIT, "edit") \
	NAME(QUFS_REQUEST_MOVE, "move") \
	NAME(QUFS_REQUEST_MOVED, "moved") \
	NAME(QUFS_REQUEST_COMMAND, "command") \
	NAME(QUFS_REQUEST_MERGE, "merge") \
	NAME(QUFS_REQUEST_SERVED_LOOKUP, "lookup") \
	NAME(QUFS_REQUEST_SERVED_LIST, "list") \
	NAME(QUFS_REQUEST_SERVED_READ, "read") \
	NAME(QUFS_REQUEST_RELIEF, "relief") \
	LAST(QUFS_REQUEST_REPAIR, "repair")

#define QUFS_RECORD_NAMES \
	NAME(QUFS_RECORD_MOUNT, "mount") \
	NAME(QUFS_RECORD_UNMOUNT, "unmount") \
	NAME(QUFS_RECORD_BEGIN, "begin") \
	NAME(QUFS_RECORD_END, "end") \
	NAME(QUFS_RECORD_SAVED, "saved") \
	NAME(QUFS_RECORD_ZEROS, "zeros") \
	NAME(QUFS_RECORD_CLONED, "cloned") \
	NAME(QUFS_RECORD_UNSAVED, "unsaved") \
	NAME(QUFS_RECORD_CREATE, "create") \
	NAME(QUFS_RECORD_LINK, "link") \
	NAME(QUFS_RECORD_REMOVE, "remove") \
	NAME(QUFS_RECORD_RENAME, "rename") \
	LAST(QUFS_RECORD_ATTRIBUTES, "attributes")

#undef NAME
#undef LAST
#define NAME(value, name) TRACE_DEFINE_ENUM(value);
#define LAST(value, name) TRACE_DEFINE_ENUM(value);
QUFS_REQUEST_NAMES
QUFS_RECORD_NAMES
#undef NAME
#undef LAST
#define NAME(value, name) { value, name },
#define LAST(value, name) { value, name }

TRACE_EVENT(qufs_upcall_start,
	TP_PROTO(const struct qufs_mount *mount, u64 id, u32 type),
	TP_ARGS(mount, id, type),
	TP_STRUCT__entry(
		__field(dev_t, dev)
		__field(u32, type)
		__field(u64, id)
	),
	TP_fast_assign(
		__entry->dev = mount->device;
		__entry->type = type;
		__entry->id = id;
	),
	TP_printk("dev=%d:%d id=%llu type=%s", MAJOR(__entry->dev), MINOR(__entry->dev),
		  __entry->id, __print_symbolic(__entry->type, QUFS_REQUEST_NAMES))
);

TRACE_EVENT(qufs_upcall_end,
	TP_PROTO(const struct qufs_mount *mount, u64 id, u32 type, int error, u64 waited_ns),
	TP_ARGS(mount, id, type, error, waited_ns),
	TP_STRUCT__entry(
		__field(dev_t, dev)
		__field(u32, type)
		__field(u64, id)
		__field(u64, waited_ns)
		__field(int, error)
	),
	TP_fast_assign(
		__entry->dev = mount->device;
		__entry->type = type;
		__entry->id = id;
		__entry->waited_ns = waited_ns;
		__entry->error = error;
	),
	TP_printk("dev=%d:%d id=%llu type=%s error=%d waited_ns=%llu", MAJOR(__entry->dev),
		  MINOR(__entry->dev), __entry->id,
		  __print_symbolic(__entry->type, QUFS_REQUEST_NAMES), __entry->error,
		  __entry->waited_ns)
);

TRACE_EVENT(qufs_record,
	TP_PROTO(const struct qufs_mount *mount, const struct qufs_record *record),
	TP_ARGS(mount, record),
	TP_STRUCT__entry(
		__field(dev_t, dev)
		__field(u32, type)
		__field(u64, ino)
		__field(u64, position)
		__field(u32, size)
	),
	TP_fast_assign(
		__entry->dev = mount->device;
		__entry->type = le16_to_cpu(record->type);
		__entry->ino = le64_to_cpu(record->file.inode);
		__entry->position = le64_to_cpu(record->position);
		__entry->size = le32_to_cpu(record->size);
	),
	TP_printk("dev=%d:%d type=%s ino=%llu position=%llu size=%u", MAJOR(__entry->dev),
		  MINOR(__entry->dev), __print_symbolic(__entry->type, QUFS_RECORD_NAMES),
		  __entry->ino, __entry->position, __entry->size)
);

DECLARE_EVENT_CLASS(qufs_removed_file,
	TP_PROTO(const struct qufs_mount *mount, u64 ino, u64 bytes),
	TP_ARGS(mount, ino, bytes),
	TP_STRUCT__entry(
		__field(dev_t, dev)
		__field(u64, ino)
		__field(u64, bytes)
	),
	TP_fast_assign(
		__entry->dev = mount->device;
		__entry->ino = ino;
		__entry->bytes = bytes;
	),
	TP_printk("dev=%d:%d ino=%llu bytes=%llu", MAJOR(__entry->dev), MINOR(__entry->dev),
		  __entry->ino, __entry->bytes)
);

DEFINE_EVENT(qufs_removed_file, qufs_hold,
	TP_PROTO(const struct qufs_mount *mount, u64 ino, u64 bytes),
	TP_ARGS(mount, ino, bytes)
);

DEFINE_EVENT(qufs_removed_file, qufs_release,
	TP_PROTO(const struct qufs_mount *mount, u64 ino, u64 bytes),
	TP_ARGS(mount, ino, bytes)
);

TRACE_EVENT(qufs_mismatch,
	TP_PROTO(const struct qufs_mount *mount, u64 ino, u64 offset, unsigned int attempt),
	TP_ARGS(mount, ino, offset, attempt),
	TP_STRUCT__entry(
		__field(dev_t, dev)
		__field(unsigned int, attempt)
		__field(u64, ino)
		__field(u64, offset)
	),
	TP_fast_assign(
		__entry->dev = mount->device;
		__entry->attempt = attempt;
		__entry->ino = ino;
		__entry->offset = offset;
	),
	TP_printk("dev=%d:%d ino=%llu offset=%llu attempt=%u", MAJOR(__entry->dev),
		  MINOR(__entry->dev), __entry->ino, __entry->offset, __entry->attempt)
);
/* clang-format on */

#endif

#undef TRACE_INCLUDE_PATH
#define TRACE_INCLUDE_PATH .
#undef TRACE_INCLUDE_FILE
#define TRACE_INCLUDE_FILE trace
#include <trace/define_trace.h>
