// SPDX-License-Identifier: GPL-2.0-only
/* Turns the daemon's replies into answers, trusting nothing in them. */
#include "answer.h"

#include <linux/slab.h>
#include <linux/uaccess.h>

#include <qufs/names.h>

#include "channel/upcall.h"
#include "source.h"
#include "vfs/dentry.h"

struct parser {
	struct qufs_mount *mount;
	const struct qufs_upcall *upcall;
	struct qufs_answer wire;
	struct qufs_shown shown;
	struct qufs_cached_answer *answer;
};

static void free_after_readers(struct rcu_head *rcu)
{
	struct qufs_cached_answer *answer = container_of(rcu, struct qufs_cached_answer, rcu);

	for (unsigned int i = 0; i < answer->count; i++)
		kfree(answer->shown[i].name);
	qufs_caller_release(&answer->caller);
	kfree(answer);
}

void qufs_answer_put(struct qufs_cached_answer *answer)
{
	if (IS_ERR_OR_NULL(answer) || !refcount_dec_and_test(&answer->references))
		return;
	for (unsigned int i = 0; i < answer->watch_count; i++)
		dput(answer->watches[i].dentry);
	for (unsigned int i = 0; i < answer->count; i++)
		path_put(&answer->shown[i].data);
	call_rcu(&answer->rcu, free_after_readers);
}

const struct qufs_representation *qufs_answer_find(const struct qufs_cached_answer *answer,
						   const struct qstr *name, bool is_source_name)
{
	for (unsigned int i = 0; i < answer->count; i++) {
		const char *shown = answer->shown[i].name;

		if (shown ? strlen(shown) == name->len && !memcmp(shown, name->name, name->len) :
			    is_source_name)
			return &answer->shown[i];
	}
	return NULL;
}

const struct qufs_representation *qufs_answer_find_content(const struct qufs_cached_answer *answer,
							   const struct dentry *origin, u8 kind,
							   u64 variant, u64 name_hash)
{
	const struct qufs_representation *found = NULL;

	for (unsigned int i = 0; i < answer->count; i++) {
		const struct qufs_representation *shown = &answer->shown[i];

		if (shown->origin == origin && shown->kind == kind && shown->variant == variant &&
		    (!found || shown->name_hash == name_hash))
			found = shown;
	}
	return found;
}

const struct qufs_watch *qufs_answer_watch(const struct qufs_cached_answer *answer,
					   const struct dentry *dentry)
{
	for (unsigned int i = 0; i < answer->watch_count; i++) {
		if (answer->watches[i].dentry == dentry)
			return &answer->watches[i];
	}
	return NULL;
}

static struct qufs_watch *add_watch(struct qufs_cached_answer *answer, struct dentry *dentry)
{
	struct qufs_watch *watch = (struct qufs_watch *)qufs_answer_watch(answer, dentry);

	if (watch)
		return watch;
	watch = &answer->watches[answer->watch_count++];
	watch->dentry = dget(dentry);
	watch->sequence = qufs_sequence_if_linked(dentry);
	return watch;
}

static struct qufs_watch *add_witness(struct parser *parser, const struct qufs_witness *witness)
{
	const struct timespec64 ctime = { witness->ctime_seconds, witness->ctime_nanoseconds };
	struct qufs_watch *watch = ERR_PTR(-EINVAL);
	struct path path;

	if (witness->flags & ~QUFS_WITNESS_WATCH || qufs_path_of_fd(witness->fd, &path))
		return watch;
	/* Only the lower is sure to outlive a dentry that is held without its mount. */
	if (path.dentry->d_sb == qufs_mount_lower_sb(parser->mount))
		watch = add_watch(parser->answer, path.dentry);
	path_put(&path);
	if (IS_ERR(watch) || !(witness->flags & QUFS_WITNESS_WATCH))
		return watch;
	if (watch->by_ctime && !timespec64_equal(&watch->ctime, &ctime))
		parser->answer->once = true;
	parser->answer->by_ctime = watch->by_ctime = true;
	watch->ctime = ctime;
	return watch;
}

static int add_optional_witness(struct parser *parser, const struct qufs_witness *witness)
{
	return witness->fd == -1 ? 0 : PTR_ERR_OR_ZERO(add_witness(parser, witness));
}

static int add_data(struct parser *parser, struct qufs_representation *shown,
		    struct qufs_watch *origin)
{
	shown->variant = parser->shown.variant;
	origin->by_writers = true;
	if (shown->flags & QUFS_SHOWN_PENDING) {
		shown->size = shown->flags & QUFS_SHOWN_SIZED ? parser->shown.size : 0;
		parser->answer->pending = true;
		return shown->size < 0 ? -EINVAL : 0;
	}
	if (qufs_path_of_fd(parser->shown.data_fd, &shown->data) || !d_is_reg(shown->data.dentry) ||
	    shown->data.dentry->d_sb->s_type == &qufs_type)
		return -EINVAL;
	shown->size = i_size_read(d_inode(shown->data.dentry));
	if (!origin->by_ctime || d_unhashed(shown->data.dentry))
		parser->answer->once = true;
	else
		add_watch(parser->answer, shown->data.dentry);
	return 0;
}

static int add_name(struct parser *parser, struct qufs_representation *shown)
{
	const char *source = parser->wire.name;
	const char *name = parser->shown.name;
	const size_t length = strnlen(name, sizeof(parser->shown.name));
	const struct qstr key = QSTR_INIT(name, length);
	bool is_source_name;

	if (!qufs_name_is_allowed(source, strlen(source), name, length))
		return -EINVAL;
	is_source_name = !strcmp(source, name);
	/* Until its name is set, this entry passes for the source's own. */
	if (qufs_answer_find(parser->answer, &key, is_source_name) !=
	    (is_source_name ? shown : NULL))
		return -EINVAL;
	if (is_source_name)
		return 0;
	shown->name_hash = hashlen_string(NULL, name);
	shown->name = kstrdup(name, GFP_KERNEL);
	return shown->name ? 0 : -ENOMEM;
}

static int add_representation(struct parser *parser, const struct qufs_shown __user *from)
{
	struct qufs_cached_answer *answer = parser->answer;
	struct qufs_representation *shown = &answer->shown[answer->count++];
	const struct dentry *source = answer->watches[0].dentry;
	const struct qufs_shown *wire = &parser->shown;
	struct qufs_watch *origin;
	int error;

	if (copy_from_user(&parser->shown, from, sizeof(*from)))
		return -EFAULT;
	if (wire->kind < QUFS_CONTENT_STORED || wire->kind > QUFS_CONTENT_WITHHELD ||
	    wire->flags & ~(wire->kind == QUFS_CONTENT_GENERATED ? QUFS_SHOWN_FLAGS : 0))
		return -EINVAL;
	origin = add_witness(parser, &wire->origin);
	if (IS_ERR(origin) || !d_is_reg(origin->dentry))
		return -EINVAL;
	if (origin->dentry != source && READ_ONCE(origin->dentry->d_parent) != source)
		return d_is_dir(source) ? -ESTALE : -EINVAL;
	shown->origin = origin->dentry;
	shown->kind = wire->kind;
	shown->flags = wire->flags;
	shown->edits.refused = (wire->edits_refused & QUFS_ALL_EDITS) |
			       qufs_impossible_edits(wire->kind, wire->flags);
	shown->edits.allowed = wire->edits_allowed & QUFS_ALL_EDITS & ~shown->edits.refused;
	error = add_name(parser, shown);
	if (!error && shown->kind == QUFS_CONTENT_GENERATED)
		error = add_data(parser, shown, origin);
	return error;
}

static int add_source(struct parser *parser, bool first)
{
	const struct qufs_upcall *upcall = parser->upcall;
	const struct qstr name = QSTR_INIT(parser->wire.name, strlen(parser->wire.name));
	struct qufs_watch *watch = add_witness(parser, &parser->wire.source);
	struct qufs_source source;

	if (IS_ERR(watch))
		return PTR_ERR(watch);
	/* An answer may rest on the name, so it is cached only for a source that still has it. */
	watch->sequence = qufs_lower_sequence_at(watch->dentry, upcall->directory, &name);
	if (first)
		return watch->dentry == upcall->source && parser->wire.rule == upcall->wire.rule &&
				       !strcmp(parser->wire.name, upcall->wire.name) ?
			       0 :
			       -EINVAL;
	if (qufs_source_classify(parser->mount, watch->dentry, upcall->view, &source) <= 0 ||
	    source.rule != parser->wire.rule)
		return -ESTALE;
	return 0;
}

static int fill_answer(struct parser *parser, bool first)
{
	const struct qufs_shown __user *shown = u64_to_user_ptr(parser->wire.shown);
	struct qufs_cached_answer *answer = parser->answer;
	int error = add_source(parser, first);

	if (!error)
		error = add_optional_witness(parser, &parser->wire.policy_file);
	if (!error)
		error = add_optional_witness(parser, &parser->wire.container);
	for (u32 i = 0; !error && i < parser->wire.shown_count; i++)
		error = add_representation(parser, shown + i);
	answer->as_stored = answer->count == 1 && answer->watch_count == 1 && !answer->expires &&
			    !answer->watches->by_ctime && !answer->shown->name &&
			    answer->shown->kind == QUFS_CONTENT_STORED;
	return error;
}

static struct qufs_cached_answer *allocate_answer(const struct parser *parser)
{
	const struct qufs_answer *wire = &parser->wire;
	const size_t watches = 1 + (wire->policy_file.fd != -1) + (wire->container.fd != -1) +
			       2 * wire->shown_count;
	struct qufs_cached_answer *answer;
	const size_t head = struct_size(answer, shown, wire->shown_count);

	answer = kzalloc(head + watches * sizeof(struct qufs_watch), GFP_KERNEL);
	if (!answer)
		return NULL;
	refcount_set(&answer->references, 1);
	answer->watches = (void *)answer + head;
	answer->rule = wire->rule;
	answer->fields = wire->fields;
	answer->view = parser->upcall->view;
	answer->once = !wire->lifetime_ms;
	answer->expires = wire->lifetime_ms != QUFS_LIFETIME_FOREVER;
	answer->refreshed_jiffies = jiffies;
	answer->expiry_jiffies = jiffies + msecs_to_jiffies(wire->lifetime_ms);
	qufs_caller_copy(&answer->caller, &parser->upcall->caller);
	return answer;
}

static struct qufs_cached_answer *accept_one(struct parser *parser,
					     const struct qufs_answer __user *from, bool first)
{
	struct qufs_cached_answer *answer;
	int error;

	if (copy_from_user(&parser->wire, from, sizeof(*from)))
		return ERR_PTR(-EFAULT);
	if (parser->wire.shown_count > QUFS_NAMES_MAX ||
	    strnlen(parser->wire.name, sizeof(from->name)) > QUFS_NAME_MAX)
		return ERR_PTR(-EINVAL);
	answer = parser->answer = allocate_answer(parser);
	if (!answer)
		return ERR_PTR(-ENOMEM);
	error = fill_answer(parser, first);
	if (!error) {
		/* What changed while the daemon worked was still true at some time in the call. */
		answer->once |= !qufs_answer_holds(answer);
		error = qufs_cache_insert(&parser->mount->cache, answer, parser->upcall->epoch);
	}
	if (error) {
		qufs_answer_put(answer);
		return ERR_PTR(error);
	}
	return answer;
}

struct qufs_cached_answer *qufs_answers_accept(struct qufs_mount *mount,
					       const struct qufs_upcall *upcall,
					       const struct qufs_reply *reply)
{
	const struct qufs_answer __user *answers = u64_to_user_ptr(reply->data);
	struct qufs_cached_answer *first;
	struct parser *parser;

	if (!reply->count || reply->count > QUFS_ANSWERS_MAX)
		return ERR_PTR(-EINVAL);
	parser = kmalloc(sizeof(*parser), GFP_KERNEL);
	if (!parser)
		return ERR_PTR(-ENOMEM);
	parser->mount = mount;
	parser->upcall = upcall;
	first = accept_one(parser, answers, true);
	for (u32 i = 1; !IS_ERR(first) && i < reply->count; i++) {
		qufs_answer_put(accept_one(parser, answers + i, false));
		cond_resched();
	}
	kfree(parser);
	return first;
}
