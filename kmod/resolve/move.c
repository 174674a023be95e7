// SPDX-License-Identifier: GPL-2.0-only
#include "move.h"

#include "channel/upcall.h"
#include "rules.h"
#include "vfs/dentry.h"

static int scope_of(struct dentry *dentry, struct qufs_scope *scope)
{
	return qufs_rules_scope(qufs_mount(dentry->d_sb), qufs_lower(dentry->d_parent),
				&dentry->d_name, scope);
}

static int affects_rules(struct dentry *from, struct dentry *to)
{
	struct qufs_mount *mount = qufs_mount(from->d_sb);
	struct qufs_scope old, new;
	u32 generation;
	int error;

	do {
		generation = qufs_mount_generation(mount);
		error = scope_of(from, &old) ?: scope_of(to, &new);
	} while (generation != qufs_mount_generation(mount));
	return error ?: old.on_rule_path || new.on_rule_path || old.holder != new.holder;
}

static int write_path(struct dentry *dentry, char *path)
{
	const int error =
		qufs_lower_write_path(qufs_mount(dentry->d_sb), qufs_lower(dentry->d_parent), path);
	const size_t length = path[1] ? strlen(path) : 0;

	if (error)
		return error;
	if (length + 1 + dentry->d_name.len >= QUFS_PATH_MAX)
		return -ENAMETOOLONG;
	path[length] = '/';
	memcpy(path + length + 1, dentry->d_name.name, dentry->d_name.len + 1);
	return 0;
}

static struct qufs_upcall *describe(u32 type, struct dentry *from, struct dentry *to, bool exchange)
{
	struct qufs_upcall *upcall = qufs_upcall_create(qufs_mount(from->d_sb), type,
							exchange ? QUFS_REQUEST_EXCHANGE : 0);
	int error;

	if (IS_ERR(upcall))
		return upcall;
	qufs_upcall_set_view(upcall, qufs_dentry(from->d_parent)->view);
	error = write_path(from, upcall->wire.path) ?: write_path(to, upcall->wire.new_path);
	if (!error)
		return upcall;
	qufs_upcall_put(upcall);
	return ERR_PTR(error);
}

static int ask(struct dentry *from, struct dentry *to, bool exchange)
{
	struct qufs_upcall *upcall = describe(QUFS_REQUEST_MOVE, from, to, exchange);
	int error;

	if (IS_ERR(upcall))
		return PTR_ERR(upcall);
	error = qufs_upcall_run(upcall);
	qufs_upcall_put(upcall);
	return error;
}

struct qufs_upcall *qufs_move_begin(struct dentry *from, struct dentry *to, bool exchange)
{
	struct qufs_upcall *report;
	int result;

	if (!d_is_dir(from)) {
		if (!exchange || !d_is_dir(to))
			return NULL;
		swap(from, to);
	}
	result = affects_rules(from, to);
	if (result <= 0)
		return ERR_PTR(result);
	/* Made first, so that nothing can keep it from being sent. */
	report = describe(QUFS_REQUEST_MOVED, from, to, exchange);
	if (IS_ERR(report))
		return report;
	result = ask(from, to, exchange);
	if (!result)
		return report;
	qufs_upcall_put(report);
	return ERR_PTR(result);
}

void qufs_move_end(struct qufs_upcall *report, bool moved)
{
	if (!report)
		return;
	if (moved)
		qufs_mount_next_generation(report->mount);
	else
		report->wire.flags |= QUFS_REQUEST_FAILED;
	/* If the daemon misses it, the rules stay in force on both paths. */
	qufs_upcall_run(report);
	qufs_upcall_put(report);
}
