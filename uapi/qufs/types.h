/* SPDX-License-Identifier: GPL-2.0-only WITH Linux-syscall-note */
/* The vocabulary that the module, the daemon and the policies share. */
#ifndef QUFS_UAPI_TYPES_H
#define QUFS_UAPI_TYPES_H

#include <linux/types.h>

#define QUFS_SUPER_MAGIC 0x71756673 /* "qufs", as statfs() reports it */

/* The daemon's directory at the lower root. It is invisible through the mount. */
#define QUFS_STATE_DIRECTORY ".qufs"

/*
 * A lower directory NAME.quFile is the container of an explicit quFile. It
 * holds the representations, and the policy file that names their policy.
 */
#define QUFS_SUFFIX ".quFile"
#define QUFS_POLICY_FILE ".policy"

/* How the names begin of the generated files that a container holds for other machines. */
#define QUFS_SHARED_PREFIX ".qufs-shared-"

/* The view that shows representations as they are stored. The default view is "". */
#define QUFS_VIEW_RAW "raw"

#define QUFS_NAME_MAX 255
#define QUFS_VIEW_NAME_MAX 31
#define QUFS_NAMES_MAX 64 /* names that one quFile shows to one caller */

/*
 * Context fields. An answer carries the set that its policy read. The module
 * reuses it for each caller who agrees on the caller fields in that set, until
 * the daemon reports a change to any field in it.
 */
#define QUFS_FIELD_USER (1U << 0)    /* the file system uid */
#define QUFS_FIELD_GROUPS (1U << 1)  /* the file system gid and the supplementary groups */
#define QUFS_FIELD_PROGRAM (1U << 2) /* the executable */
#define QUFS_FIELD_CGROUP (1U << 3)  /* the cgroup in the unified hierarchy */
#define QUFS_FIELDS_CALLER 0x000000ffU

#define QUFS_FIELD_HOST (1U << 8)
#define QUFS_FIELD_OS (1U << 9)
#define QUFS_FIELD_MACHINE (1U << 10)
#define QUFS_FIELD_CPU (1U << 11)
#define QUFS_FIELD_CPU_LOAD (1U << 12)
#define QUFS_FIELD_MEMORY_LOAD (1U << 13)
#define QUFS_FIELD_POWER (1U << 14)
#define QUFS_FIELD_LOCATION (1U << 15)
#define QUFS_FIELD_BANDWIDTH (1U << 16)
#define QUFS_FIELD_LATENCY (1U << 17)
#define QUFS_FIELD_FREE_SPACE (1U << 18)
#define QUFS_FIELD_CACHE (1U << 19) /* which contents are at hand */
#define QUFS_FIELDS_MACHINE 0xffffff00U

/* Kinds of edit. Only WRITE, TRUNCATE and ALLOCATE have a range. */
enum qufs_edit_kind {
    QUFS_EDIT_OPEN,       /* open for writing */
    QUFS_EDIT_WRITE,      /* write, splice, copy or clone into the range */
    QUFS_EDIT_TRUNCATE,   /* the offset is the new size; the length is what goes or comes */
    QUFS_EDIT_ALLOCATE,   /* fallocate() in any mode */
    QUFS_EDIT_MAP,        /* a shared, writable mapping, which may change any byte */
    QUFS_EDIT_ATTRIBUTES, /* mode, owner, times, extended attributes, ACLs, flags */
    QUFS_EDIT_CREATE,     /* a regular file takes a governed name that was free */
    QUFS_EDIT_REMOVE,
    QUFS_EDIT_RENAME,  /* the file leaves its name, or its directory leaves the rule */
    QUFS_EDIT_REPLACE, /* another file is renamed over it */
    QUFS_EDIT_LINK,    /* it gains a hard link */
    QUFS_EDIT_KINDS
};

#endif
