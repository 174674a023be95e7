// SPDX-License-Identifier: GPL-2.0-only
#include "edit.h"

#include <qufs/names.h>

#include "channel/upcall.h"
#include "poorer.h"
#include "rules.h"
#include "tag.h"
#include "vfs/inode.h"

struct edit {
	enum qufs_edit_kind kind;
	u64 offset;
	u64 length;
	u8 view;
	const char *shown_name; /* empty for the source's own */
	struct dentry *source; /* NULL for a name that is still free: */
	struct dentry *directory;
	const struct qstr *name;
};

static noinline int resolve_entitlement(struct dentry *dentry, const struct qufs_tag *tag,
					struct qufs_edits *edits)
{
	const struct qufs_representation *shown;
	struct qufs_cached_answer *answer;

	answer = qufs_source_resolve(qufs_mount(dentry->d_sb), tag->source.dentry, tag->view, 0);
	if (IS_ERR_OR_NULL(answer))
		return answer ? PTR_ERR(answer) : -ESTALE;
	shown = qufs_answer_find_content(answer, qufs_lower(dentry), tag->kind, tag->variant,
					 tag->name_hash);
	if (shown)
		*edits = shown->edits;
	qufs_answer_put(answer);
	return shown ? 0 : -ESTALE;
}

static int entitlement_to_tag(struct dentry *dentry, const struct qufs_tag *tag,
			      struct qufs_edits *edits)
{
	const struct qufs_representation *shown;
	struct dentry *source = tag->source.dentry;

	/* The path did not lead through the container, but its permissions still count. */
	if (source != qufs_lower(dentry) && !qufs_anyone_may_search(d_inode(source))) {
		const int error = inode_permission(&nop_mnt_idmap, d_inode(source), MAY_EXEC);

		if (error)
			return error;
	}
	rcu_read_lock_sched();
	shown = qufs_tag_selected(tag, qufs_dentry(dentry));
	if (likely(shown))
		*edits = shown->edits;
	rcu_read_unlock_sched();
	return likely(shown) ? 0 : resolve_entitlement(dentry, tag, edits);
}

int qufs_entitlement(struct dentry *dentry, struct qufs_edits *edits)
{
	const struct qufs_tag *tag;

	if (unlikely(!qufs_dentry_is_checked(dentry))) {
		const int result = qufs_dentry_check(dentry);

		if (result < 0)
			return result;
	}
	tag = qufs_tag(dentry);
	if (tag && READ_ONCE(tag->governed))
		return entitlement_to_tag(dentry, tag, edits);
	/* NFS renames an open file that is removed, and that is no way out of its rule. */
	if (tag && (tag->kind != QUFS_CONTENT_STORED || qufs_dentry(dentry)->shadow ||
		    READ_ONCE(qufs_lower(dentry)->d_flags) & DCACHE_NFSFS_RENAMED))
		return -ESTALE;
	*edits = (struct qufs_edits){ .allowed = QUFS_ALL_EDITS };
	return 0;
}

static int ask_once(struct qufs_mount *mount, const struct edit *edit)
{
	struct qufs_upcall *upcall;
	struct qufs_source source;
	int error;

	error = edit->source ? qufs_source_classify(mount, edit->source, edit->view, &source) :
			       qufs_source_classify_name(mount, edit->directory, edit->name,
							 edit->view, &source);
	if (error <= 0)
		return error;
	upcall = qufs_upcall_create(mount, QUFS_REQUEST_EDIT, 0);
	if (IS_ERR(upcall))
		return PTR_ERR(upcall);
	error = 0;
	if (edit->source)
		error = qufs_upcall_set_source(upcall, &source);
	else
		qufs_upcall_set_name(upcall, edit->directory, edit->name, &source);
	strscpy(upcall->wire.shown_name, edit->shown_name[0] ? edit->shown_name : upcall->wire.name,
		sizeof(upcall->wire.shown_name));
	upcall->wire.edit = edit->kind;
	upcall->wire.offset = edit->offset;
	upcall->wire.length = edit->length;
	if (!error)
		error = qufs_upcall_run(upcall);
	qufs_upcall_put(upcall);
	return error;
}

static int ask(struct qufs_mount *mount, const struct edit *edit)
{
	int error = -ESTALE;

	for (unsigned int i = 0; error == -ESTALE && i < QUFS_UPCALL_ATTEMPTS; i++)
		error = ask_once(mount, edit);
	return error;
}

static bool would_lose_original(struct dentry *dentry, const struct qufs_tag *tag,
				enum qufs_edit_kind kind)
{
	const u32 destructive = BIT(QUFS_EDIT_OPEN) | BIT(QUFS_EDIT_TRUNCATE) |
				BIT(QUFS_EDIT_REMOVE) | BIT(QUFS_EDIT_REPLACE);

	return destructive & BIT(kind) && tag->kind == QUFS_CONTENT_STORED &&
	       READ_ONCE(tag->governed) && tag->view != QUFS_RAW_VIEW &&
	       qufs_poorer_was_read(qufs_mount(dentry->d_sb), d_inode(qufs_lower(dentry)));
}

int qufs_edit_judge(struct dentry *dentry, struct qufs_edits edits, enum qufs_edit_kind kind,
		    u64 offset, u64 length)
{
	const struct qufs_tag *tag = qufs_tag(dentry);
	struct edit edit = { .kind = kind, .offset = offset, .length = length };

	if (tag && would_lose_original(dentry, tag, kind))
		return -EROFS;
	if (edits.allowed & BIT(kind))
		return 0;
	if (edits.refused & BIT(kind) || WARN_ON_ONCE(!tag))
		return -EROFS;
	edit.view = tag->view;
	edit.shown_name = tag->name;
	edit.source = tag->source.dentry;
	return ask(qufs_mount(dentry->d_sb), &edit);
}

int qufs_edit_check_stored(struct qufs_mount *mount, struct dentry *lower, enum qufs_edit_kind kind)
{
	const struct edit edit = {
		.kind = kind, .view = QUFS_RAW_VIEW, .shown_name = "", .source = lower
	};

	return ask(mount, &edit);
}

/* A container's files are judged one by one, and only an empty one can be removed or replaced. */
static int check_directory(struct dentry *dentry, enum qufs_edit_kind kind)
{
	if (kind != QUFS_EDIT_RENAME)
		return 0;
	return qufs_edit_check_stored(qufs_mount(dentry->d_sb), qufs_lower(dentry), kind);
}

int qufs_edit_check(struct dentry *dentry, enum qufs_edit_kind kind, u64 offset, u64 length)
{
	struct qufs_edits edits;
	int error;

	if (!d_is_reg(dentry))
		return d_is_dir(dentry) ? check_directory(dentry, kind) : 0;
	error = qufs_entitlement(dentry, &edits);
	if (error)
		return error == -ESTALE ? -EROFS : error;
	return qufs_edit_judge(dentry, edits, kind, offset, length);
}

int qufs_edit_check_create(struct dentry *parent, const struct qstr *name, umode_t mode)
{
	struct qufs_mount *mount = qufs_mount(parent->d_sb);
	const struct edit edit = {
		.kind = QUFS_EDIT_CREATE,
		.view = qufs_dentry(parent)->view,
		.shown_name = "",
		.directory = qufs_lower(parent),
		.name = name,
	};

	if (S_ISREG(mode))
		return ask(mount, &edit);
	if (S_ISDIR(mode) && edit.view > QUFS_RAW_VIEW &&
	    qufs_name_is_container(name->name, name->len))
		return -EPERM;
	return qufs_lower_is_container(mount, edit.directory) ? -EPERM : 0;
}

int qufs_edit_check_container_name(struct dentry *parent, const struct qstr *name,
				   struct dentry *container)
{
	struct qufs_match match;
	const int error =
		qufs_rules_match(qufs_mount(parent->d_sb), qufs_lower(parent), name, &match);

	if (error || !match.guards)
		return error;
	if (!uid_eq(d_inode(container)->i_uid, GLOBAL_ROOT_UID))
		return -EPERM;
	return qufs_edit_check_create(parent, name, S_IFREG);
}

int qufs_edit_check_stays_governed(struct dentry *dentry, struct dentry *parent,
				   const struct qstr *name)
{
	const struct qufs_tag *tag = qufs_tag(dentry);
	struct qufs_source arrival;
	int result;

	if (!tag || tag->kind == QUFS_CONTENT_STORED)
		return 0;
	result = qufs_source_classify_name(qufs_mount(dentry->d_sb), qufs_lower(parent), name,
					   tag->view, &arrival);
	if (result < 0)
		return result;
	return arrival.rule && arrival.rule == READ_ONCE(tag->rule) ? 0 : -EROFS;
}
