// SPDX-License-Identifier: GPL-2.0-only
#include "source.h"

#include <qufs/names.h>

#include "channel/upcall.h"
#include "rules.h"
#include "vfs/dentry.h"
#include "vfs/nfs.h"

bool qufs_lower_is_container(const struct qufs_mount *mount, struct dentry *lower)
{
	bool result;

	if (!d_is_dir(lower) || lower == mount->lower.dentry)
		return false;
	spin_lock(&lower->d_lock);
	result = qufs_name_is_container(lower->d_name.name, lower->d_name.len);
	spin_unlock(&lower->d_lock);
	return result;
}

int qufs_source_classify_name(struct qufs_mount *mount, struct dentry *directory,
			      const struct qstr *name, u8 view, struct qufs_source *source)
{
	struct qufs_match match;
	int error;

	*source = (struct qufs_source){ .view = view };
	if (qufs_lower_is_container(mount, directory)) {
		source->in_container = true;
		return 1;
	}
	error = qufs_rules_match(mount, directory, name, &match);
	if (error)
		return error;
	source->rule = match.rule;
	return match.rule != 0;
}

int qufs_source_classify(struct qufs_mount *mount, struct dentry *lower, u8 view,
			 struct qufs_source *source)
{
	struct name_snapshot name;
	struct dentry *directory;
	int result;

	if (!d_is_reg(lower)) {
		*source = (struct qufs_source){ .lower = lower, .view = view };
		return qufs_lower_is_container(mount, lower);
	}
	directory = qufs_locate(lower, &name);
	result = qufs_source_classify_name(mount, directory, &name.name, view, source);
	source->lower = lower;
	release_dentry_name_snapshot(&name);
	dput(directory);
	return result;
}

int qufs_source_may_show(struct qufs_mount *mount, struct dentry *lower, const struct qstr *name)
{
	struct qufs_match match;
	struct dentry *directory;
	int error;

	if (!d_is_dir(lower) || uid_eq(d_inode(lower)->i_uid, GLOBAL_ROOT_UID))
		return 1;
	directory = dget_parent(lower);
	error = qufs_rules_match(mount, directory, name, &match);
	dput(directory);
	return error ?: !match.guards;
}

static struct qufs_cached_answer *ask(struct qufs_mount *mount, const struct qufs_source *source,
				      u32 flags)
{
	struct qufs_upcall *upcall = qufs_upcall_create(mount, QUFS_REQUEST_RESOLVE, flags);
	struct qufs_cached_answer *answer;
	int error;

	if (IS_ERR(upcall))
		return ERR_CAST(upcall);
	error = qufs_upcall_set_source(upcall, source);
	if (!error)
		error = qufs_upcall_run(upcall);
	answer = error ? ERR_PTR(error) : xchg(&upcall->answer, NULL);
	qufs_upcall_put(upcall);
	return answer;
}

static bool will_do(struct qufs_mount *mount, struct qufs_cached_answer *answer, u32 flags)
{
	if (answer->pending && flags & QUFS_REQUEST_WAIT)
		return false;
	return likely(!mount->nfs) || !qufs_nfs_is_due(answer, false) ||
	       qufs_nfs_refresh_answer(mount, answer, false) <= 0;
}

struct qufs_cached_answer *qufs_source_resolve(struct qufs_mount *mount, struct dentry *lower,
					       u8 view, u32 flags)
{
	for (unsigned int attempt = 0; attempt < QUFS_UPCALL_ATTEMPTS; attempt++) {
		struct qufs_cached_answer *answer;
		struct qufs_source source;
		const int result = qufs_source_classify(mount, lower, view, &source);

		if (result <= 0)
			return ERR_PTR(result);
		answer = qufs_cache_get(&mount->cache, lower, source.rule, view);
		if (answer && !will_do(mount, answer, flags)) {
			qufs_answer_put(answer);
			answer = NULL;
		}
		if (!answer)
			answer = ask(mount, &source, flags);
		if (answer != ERR_PTR(-ESTALE))
			return answer;
	}
	return ERR_PTR(-ESTALE);
}
