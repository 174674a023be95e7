/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Each upper dentry holds one lower dentry for life. The lower's d_seq moves
 * when it is renamed, unlinked or created, by us or behind our back, so one
 * comparison tells whether the name still means what it did.
 */
#ifndef QUFS_DENTRY_H
#define QUFS_DENTRY_H

#include "mount.h"

struct qufs_dentry {
	struct dentry *lower; /* of a quFile, the origin; in a served view, where the view is */
	u32 sequence; /* of @lower, when the name was last checked */
	u32 generation; /* of the mount, at that time */
	struct qufs_tag *tag; /* set once, if the name is or was a quFile's */
	/*
	 * A logical name or a view root is "derived": it is not @lower's name.
	 * @shadow is then the lower entry that does have the name. The dentry
	 * lasts only as long as both stay as they were.
	 */
	struct dentry *shadow;
	u32 shadow_sequence;
	struct dentry *twin; /* served: the upper dentry at its path in the default view, or NULL */
	u32 stems_serial; /* negative: the parent's, when no quFile could show the name */
	u32 moving_from; /* our own d_seq, while the lower is renamed and we have yet to follow */
	bool creating; /* the lower may exist while we are still negative */
	u8 view; /* directories: of their children */
	bool simple; /* positive, untagged, not derived, on a lower that never revalidates */
	bool names_view; /* it is an X.quFile.VIEW */
	bool misplaced; /* a directory that was renamed to below another view root */
	bool nameless; /* made by O_TMPFILE */
	s16 refusal; /* negative: the name is taken by something hidden, and this is the errno */
	struct rcu_head rcu;
};

static inline struct qufs_dentry *qufs_dentry(const struct dentry *dentry)
{
	return dentry->d_fsdata;
}

static inline struct dentry *qufs_lower(const struct dentry *dentry)
{
	return qufs_dentry(dentry)->lower;
}

static inline struct path qufs_lower_path(const struct dentry *dentry)
{
	return (struct path){ .mnt = qufs_mount(dentry->d_sb)->lower.mnt,
			      .dentry = qufs_lower(dentry) };
}

/* Whether nothing that decides the dentry's rule has changed since it was last checked. */
static inline bool qufs_dentry_is_checked(const struct dentry *dentry)
{
	const struct qufs_dentry *info = qufs_dentry(dentry);

	return smp_load_acquire(&info->generation) ==
		       qufs_mount_generation(qufs_mount(dentry->d_sb)) &&
	       smp_load_acquire(&info->sequence) == qufs_sequence(info->lower);
}

static inline bool qufs_dentry_is_moving(const struct dentry *dentry)
{
	return READ_ONCE(qufs_dentry(dentry)->moving_from) == qufs_sequence(dentry);
}

/* NFS gives another name to a file that is removed while it is open. */
static inline bool qufs_lower_is_gone(const struct dentry *lower)
{
	return d_unlinked(lower) || READ_ONCE(lower->d_flags) & DCACHE_NFSFS_RENAMED;
}

extern const struct dentry_operations qufs_dentry_operations;

int qufs_dentries_init(void);
void qufs_dentries_exit(void);

/* A parent and a name that the entry had at one instant. The caller releases both. */
struct dentry *qufs_locate(struct dentry *dentry, struct name_snapshot *name);

static inline bool qufs_dentry_is_served(const struct dentry *dentry)
{
	return qufs_dentry(dentry)->view == QUFS_SERVED_VIEW;
}

/*
 * Writes the path of @lower from the lower root at the end of @buffer, and returns
 * its start; or -ENAMETOOLONG, or -ESTALE if it is no longer below the root.
 */
char *qufs_lower_spell(const struct qufs_mount *mount, struct dentry *lower, char *buffer,
		       size_t size);

/* Whether @lower is, as of the returned sequence, the entry @name of @lower_parent. */
u32 qufs_lower_sequence_at(struct dentry *lower, const struct dentry *lower_parent,
			   const struct qstr *name);

/*
 * Brings a positive dentry's tag up to date with the rules. Returns 1 if the
 * dentry is still what its name means, 0 if not, or an errno. May sleep.
 */
int qufs_dentry_check(struct dentry *dentry);

/* Keeps a dentry out of the cache once its last user is done. */
void qufs_dentry_use_once(struct dentry *dentry);

#endif
