/* SPDX-License-Identifier: GPL-2.0-only WITH Linux-syscall-note */
/*
 * The generic netlink family for administration.
 *
 * A message names its mount by QUFS_ATTR_FD, a descriptor of the sender's for
 * a directory in it (O_PATH will do). A sender can therefore ask only about
 * what it can reach, and a command sent from inside a view stays in that view.
 * A descriptor from another file system is refused with EMEDIUMTYPE.
 *
 * The multicast group carries events, in the initial network namespace. Anybody
 * may join it, since the kernel cannot keep out a socket that joined before the
 * module was loaded. So an event names no file and no user: a listener asks the
 * daemon for those, and gets what its credentials allow.
 */
#ifndef QUFS_UAPI_NETLINK_H
#define QUFS_UAPI_NETLINK_H

#include <linux/ioctl.h>

#include "upcall.h"

#define QUFS_GENL_NAME "qufs"
#define QUFS_GENL_VERSION 1
#define QUFS_GENL_EVENTS "events"

enum qufs_command {
    QUFS_CMD_UNSPEC,
    /* Takes FD. The module replies by itself, with SOURCE up to DEVICE. */
    QUFS_CMD_STATUS,
    /*
     * A dump. Takes FD and DATA, which the module hands to the daemon with
     * the sender's credentials. The DATA attributes of the replies, joined,
     * are the daemon's output. Fails with ENOTCONN if there is no daemon,
     * and ETIMEDOUT if it does not respond.
     */
    QUFS_CMD_RELAY,
    /* Takes FD. The module replies by itself, with LATENCY up to HELD_BYTES. */
    QUFS_CMD_STATS,
    /* From the module, to the group. Has DEVICE and EVENT. */
    QUFS_CMD_EVENT,
};

enum qufs_event {
    QUFS_EVENT_NEWS = 1, /* the daemon has events of its own to hand out */
    QUFS_EVENT_DAEMON_STARTED,
    QUFS_EVENT_DAEMON_STOPPED,
    QUFS_EVENT_DAEMON_UNRESPONSIVE,
    QUFS_EVENT_HISTORY_GAP, /* a record could not be spooled */
    QUFS_EVENT_READ_FAILED, /* of a damaged block that was not repaired */
    QUFS_EVENT_UNMOUNTED,
};

/* Bucket i counts waits of up to 16 << i microseconds that fit no earlier one; the last, all. */
#define QUFS_LATENCY_BUCKETS 20
#define QUFS_LATENCY_FIRST_SHIFT 4

/* How long callers have waited for one type of request, answered or not. */
struct qufs_latency {
    __u32 request_type;
    __u32 reserved;
    __aligned_u64 total_ns;
    __aligned_u64 buckets[QUFS_LATENCY_BUCKETS];
};

enum qufs_daemon_state {
    QUFS_DAEMON_ABSENT,
    QUFS_DAEMON_RUNNING,
    QUFS_DAEMON_UNRESPONSIVE, /* it missed a deadline and has been silent since */
};

enum qufs_attribute {
    QUFS_ATTR_UNSPEC,
    QUFS_ATTR_PAD,
    QUFS_ATTR_FD,              /* s32 */
    QUFS_ATTR_DATA,            /* binary; at most QUFS_COMMAND_MAX bytes in a request */
    QUFS_ATTR_SOURCE,          /* string: the lower directory, as given to mount */
    QUFS_ATTR_LOWER_TYPE,      /* string: "ext4" */
    QUFS_ATTR_OPTIONS,         /* string: qufs's own mount options, as /proc/mounts shows them */
    QUFS_ATTR_DAEMON_STATE,    /* u32: enum qufs_daemon_state */
    QUFS_ATTR_DAEMON_PID,      /* u32, in the sender's pid namespace; 0 if there is none */
    QUFS_ATTR_RULES,           /* u32 */
    QUFS_ATTR_UPCALLS,         /* u64: requests queued for the daemon, not counting commands */
    QUFS_ATTR_UPCALL_FAILURES, /* u64: of those, the ones that got no reply */
    QUFS_ATTR_CACHED_ANSWERS,  /* u64 */
    QUFS_ATTR_DEVICE,          /* u32: tells this mount's events from others' */
    QUFS_ATTR_EVENT,           /* u32: enum qufs_event */
    QUFS_ATTR_LATENCY,         /* struct qufs_latency, once for each type of request */
    QUFS_ATTR_SPOOLED_BYTES,   /* u64, since the mount */
    QUFS_ATTR_SPOOL_BACKLOG_BYTES, /* u64: of those, the ones that the daemon still needs */
    QUFS_ATTR_SPOOL_LOSSES,        /* u64 */
    QUFS_ATTR_HELD_FILES,          /* u64: removed, and not yet freed */
    QUFS_ATTR_HELD_BYTES,          /* u64 */
    QUFS_ATTR_COUNT
};

/* On the daemon's device: sends QUFS_EVENT_NEWS. */
#define QUFS_IOC_ANNOUNCE _IO(QUFS_IOC_TYPE, 0x4f)

#endif
