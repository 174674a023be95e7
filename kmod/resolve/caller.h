/* SPDX-License-Identifier: GPL-2.0-only */
/* Who is calling, in a form that is quick to compare and pins no mount or cgroup. */
#ifndef QUFS_CALLER_H
#define QUFS_CALLER_H

#include "compat/compat.h"

#include <linux/cred.h>

#include <qufs/upcall.h>

struct qufs_program {
	u64 inode;
	u64 name; /* hash and length: one binary may be installed under several names */
	u32 generation;
	dev_t device;
};

struct qufs_caller {
	kuid_t uid;
	kgid_t gid;
	struct group_info *groups;
	struct qufs_program program;
	u64 cgroup;
};

/* Describes the current task, once for the cache and once for the daemon. */
void qufs_caller_capture(struct qufs_caller *caller, struct qufs_request_caller *wire);
void qufs_caller_copy(struct qufs_caller *to, const struct qufs_caller *from);
void qufs_caller_release(struct qufs_caller *caller);

/* QUFS_REQUEST_ADMIN and QUFS_REQUEST_READS_ALL, for the current task. */
static inline u32 qufs_caller_privileges(void)
{
	const bool reads_all = ns_capable_noaudit(&init_user_ns, CAP_DAC_READ_SEARCH) ||
			       ns_capable_noaudit(&init_user_ns, CAP_DAC_OVERRIDE);

	return (ns_capable_noaudit(&init_user_ns, CAP_SYS_ADMIN) ? QUFS_REQUEST_ADMIN : 0) |
	       (reads_all ? QUFS_REQUEST_READS_ALL : 0);
}

bool qufs_callers_agree(const struct qufs_caller *a, const struct qufs_caller *b, u32 fields);
bool qufs_caller_agrees_beyond_user(const struct qufs_caller *caller, u32 fields);

/* Whether the current task agrees with @caller on @fields. */
static inline bool qufs_caller_is_current(const struct qufs_caller *caller, u32 fields)
{
	if (fields & QUFS_FIELD_USER && !uid_eq(caller->uid, current_fsuid()))
		return false;
	return !(fields & QUFS_FIELDS_CALLER & ~QUFS_FIELD_USER) ||
	       qufs_caller_agrees_beyond_user(caller, fields);
}

#endif
