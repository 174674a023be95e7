/* SPDX-License-Identifier: GPL-2.0-only WITH Linux-syscall-note */
/*
 * The generic netlink family for administration.
 *
 * A message names its mount by QUFS_ATTR_FD, a descriptor of the sender's for
 * a directory in it (O_PATH will do). A sender can therefore ask only about
 * what it can reach, and a command sent from inside a view stays in that view.
 * A descriptor from another file system is refused with EMEDIUMTYPE.
 */
#ifndef QUFS_UAPI_NETLINK_H
#define QUFS_UAPI_NETLINK_H

#define QUFS_GENL_NAME "qufs"
#define QUFS_GENL_VERSION 1

enum qufs_command {
	QUFS_CMD_UNSPEC,
	/* Takes FD. The module replies by itself, with SOURCE up to CACHED_ANSWERS. */
	QUFS_CMD_STATUS,
	/*
	 * A dump. Takes FD and DATA, which the module hands to the daemon with
	 * the sender's credentials. The DATA attributes of the replies, joined,
	 * are the daemon's output. Fails with ENOTCONN if there is no daemon,
	 * and ETIMEDOUT if it does not respond.
	 */
	QUFS_CMD_RELAY,
};

enum qufs_daemon_state {
	QUFS_DAEMON_ABSENT,
	QUFS_DAEMON_RUNNING,
	QUFS_DAEMON_UNRESPONSIVE, /* it missed a deadline and has been silent since */
};

enum qufs_attribute {
	QUFS_ATTR_UNSPEC,
	QUFS_ATTR_PAD,
	QUFS_ATTR_FD, /* s32 */
	QUFS_ATTR_DATA, /* binary; at most QUFS_COMMAND_MAX bytes in a request */
	QUFS_ATTR_SOURCE, /* string: the lower directory, as given to mount */
	QUFS_ATTR_LOWER_TYPE, /* string: "ext4" */
	QUFS_ATTR_OPTIONS, /* string: qufs's own mount options, as /proc/mounts shows them */
	QUFS_ATTR_DAEMON_STATE, /* u32: enum qufs_daemon_state */
	QUFS_ATTR_DAEMON_PID, /* u32, in the sender's pid namespace; 0 if there is none */
	QUFS_ATTR_RULES, /* u32 */
	QUFS_ATTR_UPCALLS, /* u64: requests queued for the daemon, not counting commands */
	QUFS_ATTR_UPCALL_FAILURES, /* u64: of those, the ones that got no reply */
	QUFS_ATTR_CACHED_ANSWERS, /* u64 */
	QUFS_ATTR_COUNT
};

#endif
