/* SPDX-License-Identifier: GPL-2.0-only WITH Linux-syscall-note */
/*
 * The channel between the module and a mount's daemon.
 *
 * The daemon opens the device, attaches to one mount and loads the rules.
 * Until the first rules arrive, the mount answers ENOTCONN. Then any number of
 * threads take requests and reply to them. Closing the device fails whatever
 * is in flight and drops the answers that depend on machine context; the rules
 * and the other answers stay in force.
 *
 * A request fails with ETIMEDOUT when its deadline passes, and from then on
 * every request fails at once, until the daemon makes any call on the device.
 *
 * Integers are in host order. Strings are bytes, ended by a NUL. Descriptors in
 * a reply stay the daemon's own, and may be O_PATH.
 *
 * A "source" is the lower entry of a quFile: a regular file that a rule
 * matches, or a container. In the raw view of a container, each file in it is
 * a source by itself, and the request has QUFS_REQUEST_IN_CONTAINER.
 */
#ifndef QUFS_UAPI_UPCALL_H
#define QUFS_UAPI_UPCALL_H

#include <linux/ioctl.h>

#include "types.h"

#define QUFS_DEVICE "/dev/qufs"
#define QUFS_PROTOCOL_VERSION 4

#define QUFS_DEADLINE_MS 4000

#define QUFS_PATH_MAX 4096
#define QUFS_GROUPS_MAX 65536
#define QUFS_RULES_MAX 1024
#define QUFS_RULE_DEPTH_MAX 32 /* components in the path of a rule's directory */
#define QUFS_VIEWS_MAX 62      /* distinct words in the life of a mount */
#define QUFS_ANSWERS_MAX 256   /* in one reply */
#define QUFS_COMMAND_MAX (32 * 1024)
#define QUFS_COMMAND_REPLY_MAX (4 * 1024 * 1024)

/* Needs CAP_SYS_ADMIN. Fails with EBUSY if the mount has a daemon, EPROTO for another version. */
struct qufs_attach {
    __u32 version;
    __s32 mount_fd; /* any path in the mount; close it afterwards, or the mount stays busy */
    __s32 lower_fd; /* out: the lower root, O_PATH, on a mount with nothing mounted on it */
    __u32 reserved;
};

/*
 * The directories that rules name, and their ancestors, form a tree. Entry 0
 * is the mount's root, and a parent comes before its children.
 */
struct qufs_rule_directory {
    __u32 parent;
    __u32 reserved;
    char name[QUFS_NAME_MAX + 1];
};

/* The policy has a name hook. Without one, a quFile shows its source's name and no other. */
#define QUFS_RULE_RENAMES (1U << 0)
/* The policy guards nothing, so any user's container may show a name that the rule matches. */
#define QUFS_RULE_OPEN (1U << 1)

/* The rule of the deepest directory wins, and among those the first in the table. */
struct qufs_rule {
    __u32 id; /* not 0 */
    __u32 directory;
    __u32 flags;
    __u32 reserved;
    char glob[QUFS_NAME_MAX + 1];
};

struct qufs_view_word {
    char name[QUFS_VIEW_NAME_MAX + 1]; /* without dots or slashes */
};

/* Replaces the rules and drops every answer, in one step. View words are only ever added. */
struct qufs_rule_table {
    __aligned_u64 directories; /* struct qufs_rule_directory[], at least the root */
    __aligned_u64 rules;       /* struct qufs_rule[] */
    __aligned_u64 views;       /* struct qufs_view_word[]; "raw" is built in */
    __u32 directory_count;
    __u32 rule_count;
    __u32 view_count;
    __u32 reserved;
};

enum qufs_request_type {
    /*
     * What does this caller see of the source @name, open as @source_fd?
     * The reply is struct qufs_answer[]. The first is for that source, even
     * if it has lost its name since. The others are for any other sources
     * in the directory that the caller is likely to want.
     */
    QUFS_REQUEST_RESOLVE = 1,
    /*
     * May this caller make this @edit? @name is the source and @shown_name
     * what the caller knows it as. @source_fd is -1 for QUFS_EDIT_CREATE.
     * The reply is error 0 or EROFS.
     */
    QUFS_REQUEST_EDIT,
    /*
     * May this caller rename the directory @path to @new_path? Sent when
     * that changes the rules over it, or moves a rule's directory. A reply
     * of error 0 is followed by QUFS_REQUEST_MOVED; any other error is the
     * result of rename().
     */
    QUFS_REQUEST_MOVE,
    /* The rename is over: it took place unless QUFS_REQUEST_FAILED is set. */
    QUFS_REQUEST_MOVED,
    /* A command relayed from netlink, about @path. The reply is its output. */
    QUFS_REQUEST_COMMAND,
    /*
     * The caller has made @data_fd out of the content @variant, which is
     * generated from the file @new_path of the source @name. What is that file
     * to hold now? The reply is one descriptor, as an __s32, or error EROFS.
     */
    QUFS_REQUEST_MERGE,
};

#define QUFS_REQUEST_ADMIN (1U << 0)        /* COMMAND, SERVED_*: the caller has CAP_SYS_ADMIN */
#define QUFS_REQUEST_IN_CONTAINER (1U << 1) /* @directory_fd is a container */
#define QUFS_REQUEST_LISTING (1U << 2)      /* RESOLVE: the caller is listing the directory */
#define QUFS_REQUEST_EXCHANGE (1U << 3)     /* MOVE, MOVED: @new_path also moves, to @path */
#define QUFS_REQUEST_FAILED (1U << 4)
/* COMMAND, SERVED_*: the caller has CAP_DAC_READ_SEARCH or CAP_DAC_OVERRIDE. */
#define QUFS_REQUEST_READS_ALL (1U << 5)
#define QUFS_REQUEST_WAIT (1U << 6)    /* RESOLVE: no content of the first answer may be pending */
#define QUFS_REQUEST_WRITING (1U << 7) /* the source is open for writing on this machine */

/* Ids are those of the initial user namespace. */
struct qufs_request_caller {
    __u32 uid;
    __u32 gid;
    __u32 pid;
    __u32 group_count;
    char program[QUFS_PATH_MAX]; /* the executable's path, or "" */
    char cgroup[QUFS_PATH_MAX];  /* "/user.slice/...", or "" */
};

/*
 * The daemon owns, and must close, each descriptor that is not -1. They are
 * O_PATH and, except for @data_fd, on the same mount as the lower root.
 */
struct qufs_request {
    __aligned_u64 id;
    __aligned_u64 epoch; /* counts rule loads and invalidations */
    __u32 type;
    __u32 flags;
    __u32 deadline_ms;  /* the time that is left */
    __u32 rule;         /* the rule that governs @name; 0 for a container or a file in one */
    __s32 directory_fd; /* RESOLVE, EDIT: the source's directory. COMMAND: the directory @path */
    __s32 source_fd;
    __u32 edit; /* enum qufs_edit_kind */
    __u32 command_length;
    __aligned_u64 offset;
    __aligned_u64 length;
    __aligned_u64 variant;
    __s32 data_fd;
    __u32 reserved;
    struct qufs_request_caller caller;
    char view[QUFS_VIEW_NAME_MAX + 1];
    char name[QUFS_NAME_MAX + 1];
    char shown_name[QUFS_NAME_MAX + 1];
    /*
     * From the lower root, as "/" or "/a/b". In RESOLVE and EDIT it is the
     * directory's path, is for messages only, and is "" if too long.
     */
    char path[QUFS_PATH_MAX];
    char new_path[QUFS_PATH_MAX];
};

/*
 * Waits for a request. Fails with ESHUTDOWN once the mount is gone: umount
 * then waits a few seconds for the device to be closed, so the daemon lets go
 * of the lower first and of the device last. poll() gives POLLIN for a request
 * and POLLHUP for the end; with O_NONBLOCK, an empty queue is EAGAIN.
 */
struct qufs_next {
    __aligned_u64 request; /* struct qufs_request */
    __aligned_u64 groups;  /* __u32[QUFS_GROUPS_MAX], for the supplementary groups */
    __aligned_u64 command; /* char[QUFS_COMMAND_MAX] */
};

/* The answer lapses when the file's change time differs from this one. */
#define QUFS_WITNESS_WATCH (1U << 0)

/* A lower file that an answer rests on. The answer lapses when the file is unlinked. */
struct qufs_witness {
    __s32 fd; /* -1 for none */
    __u32 flags;
    __s64 ctime_seconds;
    __u32 ctime_nanoseconds;
    __u32 reserved;
};

enum qufs_content_kind {
    QUFS_CONTENT_STORED = 1, /* the origin itself */
    QUFS_CONTENT_GENERATED,  /* the bytes of @data_fd, with the origin's attributes */
    QUFS_CONTENT_WITHHELD,   /* the origin's attributes and size 0; opening fails with EACCES */
};

/*
 * It has no @data_fd yet. The name is listed and looked up without it, and the
 * first call that needs its size or bytes waits, with no directory locked.
 */
#define QUFS_SHOWN_PENDING (1U << 0)
#define QUFS_SHOWN_SIZED (1U << 1) /* it is pending, but will have @size bytes */
/*
 * It may be opened for writing, or replaced. A writer gets a draft of its own,
 * whose writes are judged until one changes it. At each close or fsync, and for
 * the file that replaces it, the module sends QUFS_REQUEST_MERGE.
 */
#define QUFS_SHOWN_MERGES (1U << 2)
#define QUFS_SHOWN_FLAGS (QUFS_SHOWN_PENDING | QUFS_SHOWN_SIZED | QUFS_SHOWN_MERGES)

#define QUFS_DRAFT_MAX (256 * 1024 * 1024)

/*
 * One name that a caller sees. Edits are sets of 1 << enum qufs_edit_kind. One
 * that is in neither set is put to the daemon each time, except QUFS_EDIT_MAP,
 * which is then refused. Generated or withheld content is never linked, nor
 * written or replaced unless it merges.
 */
struct qufs_shown {
    __u32 kind;
    __s32 data_fd;         /* GENERATED: a complete regular file, which must never change */
    __aligned_u64 variant; /* GENERATED: equal for all outputs of one generator and argument */
    __u32 edits_allowed;
    __u32 edits_refused;
    __u32 flags; /* GENERATED: QUFS_SHOWN_* */
    __u32 reserved;
    __aligned_u64 size;
    struct qufs_witness origin; /* a regular file: the source, or one in the container */
    char name[QUFS_NAME_MAX + 1];
};

/* The edits that such content cannot take, whatever its policy says. */
static inline __u32 qufs_impossible_edits(__u32 kind, __u32 flags) {
    const __u32 never = 1U << QUFS_EDIT_ALLOCATE | 1U << QUFS_EDIT_MAP | 1U << QUFS_EDIT_LINK;
    const __u32 merged = 1U << QUFS_EDIT_OPEN | 1U << QUFS_EDIT_WRITE | 1U << QUFS_EDIT_TRUNCATE |
                         1U << QUFS_EDIT_REPLACE;

    if (kind == QUFS_CONTENT_STORED)
        return 0;
    return (flags & QUFS_SHOWN_MERGES) != 0 ? never : never | merged;
}

#define QUFS_LIFETIME_FOREVER 0xffffffffU

/*
 * Generated content that has no name in a file system, such as a memfd, serves
 * the call that asked and no other, like an answer whose lifetime is 0. So does
 * generated content whose origin is open for writing.
 */
struct qufs_answer {
    __u32 rule;
    __u32 fields; /* QUFS_FIELD_* */
    __u32 lifetime_ms;
    __u32 shown_count;   /* 0 hides the quFile */
    __aligned_u64 shown; /* struct qufs_shown[] */
    struct qufs_witness source;
    struct qufs_witness policy_file;
    struct qufs_witness container; /* with QUFS_REQUEST_IN_CONTAINER: the directory */
    char name[QUFS_NAME_MAX + 1];  /* of the source */
};

/*
 * Fails with ENOENT if nobody waits for it any more. If the first answer is
 * malformed it fails with EINVAL, and the request with EIO; a later answer that
 * is malformed or outdated is skipped. If the epoch has moved on since the
 * request was taken, or @error is ESTALE, the module asks again.
 */
struct qufs_reply {
    __aligned_u64 id;
    __aligned_u64 data;
    __u32 count; /* RESOLVE: answers. COMMAND: bytes */
    __u32 error; /* 0, or a positive errno for the caller */
};

/*
 * A copy of a lower file is named by its inode number, its size, and its change
 * time in nanoseconds. It must be whole before it has that name, and never change.
 */
#define QUFS_COPY_NAME_FORMAT "copy-%016llx-%016llx-%016llx"

struct qufs_caching {
    /*
     * A directory of copies, or -1. On NFS, a file that is opened for reading
     * is read from its copy for as long as it stays unchanged. Only the first
     * directory that is given counts.
     */
    __s32 copies_fd;
    __u32 notices; /* whether to collect them */
};

/*
 * A notice is one of these bytes, a path from the lower root, and a NUL. Those
 * that find no room are dropped, and one file's openings count once in a while.
 */
#define QUFS_NOTICE_OPENED 'o'  /* a source, or a file that has a copy */
#define QUFS_NOTICE_CHANGED 'c' /* any regular file, by a writer that closed it or by a rename */
#define QUFS_NOTICES_MAX (128 * 1024)

#define QUFS_IOC_TYPE 0xb9
#define QUFS_IOC_ATTACH _IOWR(QUFS_IOC_TYPE, 0x40, struct qufs_attach)
#define QUFS_IOC_LOAD_RULES _IOW(QUFS_IOC_TYPE, 0x41, struct qufs_rule_table)
#define QUFS_IOC_NEXT _IOW(QUFS_IOC_TYPE, 0x42, struct qufs_next)
#define QUFS_IOC_REPLY _IOW(QUFS_IOC_TYPE, 0x43, struct qufs_reply)
/*
 * A sign of life from a daemon that is busy with slow work: every request in
 * flight, taken or not, gets a full deadline again.
 */
#define QUFS_IOC_EXTEND _IO(QUFS_IOC_TYPE, 0x44)
/* Drops the answers that read any of these QUFS_FIELD_*. Change the context first. */
#define QUFS_IOC_INVALIDATE _IOW(QUFS_IOC_TYPE, 0x45, __u32)
/* Lets go of lapsed answers, so that unlinked files give their space back. Visits every answer. */
#define QUFS_IOC_PRUNE _IO(QUFS_IOC_TYPE, 0x46)
/* Drops the answers for the source that this descriptor is open on. */
#define QUFS_IOC_FORGET _IOW(QUFS_IOC_TYPE, 0x49, __s32)
#define QUFS_IOC_CACHING _IOW(QUFS_IOC_TYPE, 0x4a, struct qufs_caching)
/* Moves the notices into a buffer of QUFS_NOTICES_MAX bytes, and returns their length. */
#define QUFS_IOC_NOTICES _IO(QUFS_IOC_TYPE, 0x4b)

#endif
