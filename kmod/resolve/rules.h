/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The rule table: immutable, and replaced whole under RCU. Rules are matched
 * against lower paths, so they hold alike in every view and bind mount.
 */
#ifndef QUFS_RULES_H
#define QUFS_RULES_H

#include "mount.h"

/* Where a directory lies among the rules. Comparable only within one table. */
struct qufs_scope {
	u32 holder; /* the nearest directory with rules, itself included; U32_MAX for none */
	bool on_rule_path; /* a rule names this directory or one below it */
	bool renames; /* a rule over it has QUFS_RULE_RENAMES */
};

struct qufs_match {
	u32 rule; /* 0 for none */
	bool renames;
	bool guards; /* there is a rule, and it lacks QUFS_RULE_OPEN */
};

int qufs_rules_load(struct qufs_mount *mount, const struct qufs_rule_table *table);
void qufs_rules_free(struct qufs_mount *mount);
u32 qufs_rules_count(struct qufs_mount *mount);

/*
 * These take a lower directory. They fail with -ENOTCONN before the first
 * table, and with -ESTALE if the directory has been moved out of the mount.
 */
int qufs_rules_match(struct qufs_mount *mount, struct dentry *directory, const struct qstr *name,
		     struct qufs_match *match);
/* The scope of the subdirectory @name, which need not exist; of @directory if it is NULL. */
int qufs_rules_scope(struct qufs_mount *mount, struct dentry *directory, const struct qstr *name,
		     struct qufs_scope *scope);

#endif
