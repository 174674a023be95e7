// SPDX-License-Identifier: GPL-2.0-only
#include "merge.h"

#include "channel/upcall.h"
#include "edit.h"
#include "poorer.h"
#include "tag.h"
#include "vfs/inode.h"
#include "vfs/nfs.h"
#include "vfs/overwrite.h"
#include "vfs/scan.h"

#define MERGE_ATTEMPTS 3

/* Returns the request, which holds the merged file. */
static struct qufs_upcall *ask(struct dentry *generated, const struct path *edited)
{
	struct qufs_mount *mount = qufs_mount(generated->d_sb);
	const struct qufs_tag *tag = qufs_tag(generated);
	struct qufs_upcall *upcall;
	struct name_snapshot origin;
	struct qufs_source source;
	int error = qufs_source_classify(mount, tag->source.dentry, tag->view, &source);

	if (error <= 0 || qufs_lower_is_gone(qufs_lower(generated)))
		return ERR_PTR(error < 0 ? error : -EROFS);
	if (i_size_read(d_inode(edited->dentry)) > QUFS_DRAFT_MAX)
		return ERR_PTR(-EFBIG);
	upcall = qufs_upcall_create(mount, QUFS_REQUEST_MERGE, 0);
	if (IS_ERR(upcall))
		return upcall;
	take_dentry_name_snapshot(&origin, qufs_lower(generated));
	strscpy(upcall->wire.new_path, origin.name.name, sizeof(upcall->wire.new_path));
	release_dentry_name_snapshot(&origin);
	upcall->wire.variant = tag->variant;
	upcall->edited = *edited;
	path_get(edited);
	error = qufs_upcall_set_source(upcall, &source) ?: qufs_upcall_run(upcall);
	if (!error)
		return upcall;
	qufs_upcall_put(upcall);
	return ERR_PTR(error);
}

/* Fails with -ESTALE if the origin changes while the daemon reads it. */
static int merge_once(struct dentry *generated, struct inode *stored, const struct path *draft)
{
	struct qufs_mount *mount = qufs_mount(generated->d_sb);
	struct dentry *origin = qufs_lower(generated);
	struct qufs_upcall *upcall;
	int error = qufs_nfs_refresh(mount, origin, true);
	const u64 stamp = qufs_lower_stamp(d_inode(origin));

	upcall = error ? ERR_PTR(error) : ask(generated, draft);
	if (IS_ERR(upcall))
		return PTR_ERR(upcall);
	error = qufs_nfs_refresh(mount, origin, true);
	inode_lock(stored);
	if (!error && qufs_lower_stamp(d_inode(origin)) != stamp)
		error = -ESTALE;
	error = error ?: qufs_overwrite(stored, generated, &upcall->merged);
	inode_unlock(stored);
	qufs_upcall_put(upcall);
	return error;
}

int qufs_merge_draft(struct dentry *generated, const struct path *draft)
{
	struct inode *stored = qufs_inode_get(generated->d_sb, d_inode(qufs_lower(generated)), 0);
	int error = -ESTALE;

	if (IS_ERR(stored))
		return PTR_ERR(stored);
	for (unsigned int i = 0; error == -ESTALE && i < MERGE_ATTEMPTS; i++)
		error = merge_once(generated, stored, draft);
	iput(stored);
	return error;
}

static int may_rewrite(struct dentry *generated, struct dentry *replacement)
{
	struct inode *inode = d_inode(replacement);

	/* Its other names are not to get the merged bytes. */
	if (!d_is_reg(replacement) || qufs_inode(inode)->generated ||
	    qufs_lower_inode(inode)->i_nlink != 1)
		return -EROFS;
	return inode_permission(&nop_mnt_idmap, qufs_lower_inode(inode), MAY_READ | MAY_WRITE)	  ?:
		       inode_permission(&nop_mnt_idmap, d_inode(qufs_lower(generated)), MAY_READ) ?:
		       qufs_edit_check(replacement, QUFS_EDIT_WRITE, 0, U64_MAX);
}

struct file *qufs_merge_replacement(struct dentry *generated, struct dentry *replacement)
{
	struct qufs_mount *mount = qufs_mount(generated->d_sb);
	const struct path edited = { .mnt = mount->daemon_lower,
				     .dentry = qufs_lower(replacement) };
	int error = may_rewrite(generated, replacement);
	struct qufs_upcall *upcall = error ? ERR_PTR(error) : ask(generated, &edited);
	struct file *before;

	if (IS_ERR(upcall))
		return ERR_CAST(upcall);
	before = qufs_copy_to_memory(mount, &edited);
	if (!IS_ERR(before)) {
		error = qufs_poorer_note(mount, d_inode(edited.dentry)) ?:
				qufs_overwrite(d_inode(replacement), replacement, &upcall->merged);
		if (error)
			fput(before);
	}
	qufs_upcall_put(upcall);
	return error ? ERR_PTR(error) : before;
}

void qufs_merge_settle(struct dentry *replacement, struct file *before, bool renamed)
{
	if (!renamed)
		qufs_overwrite(d_inode(replacement), replacement, &before->f_path);
	fput(before);
}
