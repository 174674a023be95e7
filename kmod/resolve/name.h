/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * What a name in a directory means to the current task. The first of these wins:
 *
 *	1. the lower entry of that name, unless its policy hides it;
 *	2. a view, if the directory is not in one already;
 *	3. a name shown by a quFile in the directory, longest stem first.
 */
#ifndef QUFS_NAME_H
#define QUFS_NAME_H

#include "source.h"

struct qufs_meaning {
	struct dentry *entry; /* the lower entry of that very name, perhaps negative */
	u32 entry_sequence;
	u32 generation;

	struct dentry *target; /* the lower file or directory to present; NULL for none */
	u32 target_sequence;
	u8 view;
	bool derived; /* the name is not the target's own */
	bool names_view;
	struct qufs_cached_answer *answer; /* if the target is a representation */
	const struct qufs_representation *shown;

	/* With no target: */
	int refusal; /* why the name cannot be created, or 0 */
	bool absent_for_all; /* for every caller and context, as of @stems_serial */
	u32 stems_serial;
};

/* Hold the lock of the upper @directory. Release the meaning whatever the result. */
int qufs_name_resolve(struct dentry *directory, const struct qstr *name, u32 flags,
		      struct qufs_meaning *meaning);
void qufs_meaning_release(struct qufs_meaning *meaning);

static inline bool qufs_name_is_dots(const struct qstr *name)
{
	return name->len <= 2 && name->name[0] == '.' && name->name[name->len - 1] == '.';
}

/*
 * Whether @name in the lower @directory is the daemon's own directory, or what NFS
 * keeps of a removed file. No rule matches that name, so it would show any secret.
 */
bool qufs_name_is_hidden(const struct qufs_mount *mount, const struct dentry *directory,
			 const struct qstr *name);

#endif
