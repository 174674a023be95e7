// SPDX-License-Identifier: GPL-2.0-only
/* Asking the daemon about a served name, and keeping an inode true to its replies. */
#include "node.h"

#include <linux/pagemap.h>
#include <linux/posix_acl.h>
#include <linux/slab.h>

#include "capture/spool.h"
#include "channel/upcall.h"
#include "vfs/dentry.h"

#define ACCESS_BITS (MAY_READ | MAY_EXEC)

static_assert(MAY_READ == 4 && MAY_EXEC == 1); /* R_OK and X_OK */

/* Served dentries are never renamed, so their names and parents need no lock. */
static int write_paths(struct dentry *dentry, struct qufs_request *request)
{
	char *start = request->new_path + sizeof(request->new_path) - 1;
	struct qstr subject, word;
	size_t length;
	int error;

	for (; !qufs_dentry(dentry)->names_view; dentry = dentry->d_parent) {
		if (start - request->new_path <= dentry->d_name.len)
			return -ENAMETOOLONG;
		start -= dentry->d_name.len;
		memcpy(start, dentry->d_name.name, dentry->d_name.len);
		*--start = '/';
	}
	if (!*start)
		*--start = '/';
	memmove(request->new_path, start, strlen(start) + 1);

	if (WARN_ON_ONCE(!qufs_served_parse(&dentry->d_name, &subject, &word)))
		return -EIO;
	memcpy(request->name, word.name, word.len);
	error = qufs_lower_write_path(qufs_mount(dentry->d_sb), qufs_lower(dentry), request->path);
	if (error || !subject.len)
		return error;
	length = request->path[1] ? strlen(request->path) : 0;
	if (length + 1 + subject.len >= sizeof(request->path))
		return -ENAMETOOLONG;
	request->path[length] = '/';
	memcpy(request->path + length + 1, subject.name, subject.len);
	request->path[length + 1 + subject.len] = '\0';
	return 0;
}

struct qufs_upcall *qufs_served_ask(struct dentry *dentry, u32 type, u64 offset)
{
	struct qufs_upcall *upcall =
		qufs_upcall_create(qufs_mount(dentry->d_sb), type, qufs_caller_privileges());
	int error;

	if (IS_ERR(upcall))
		return upcall;
	upcall->wire.offset = offset;
	error = write_paths(dentry, &upcall->wire) ?: qufs_upcall_run(upcall);
	if (!error)
		return upcall;
	qufs_upcall_put(upcall);
	return ERR_PTR(error);
}

static bool is_valid(const struct qufs_served *reply, size_t length)
{
	if (length < sizeof(*reply) ||
	    length - sizeof(*reply) != (u64)reply->target_length + reply->xattrs_length)
		return false;
	return reply->mode <= U16_MAX && fs_umode_to_ftype(reply->mode) != FT_UNKNOWN &&
	       reply->size <= MAX_LFS_FILESIZE && reply->key_length <= sizeof(reply->key) &&
	       reply->target_length < PATH_MAX && !reply->target_length == !S_ISLNK(reply->mode) &&
	       uid_valid(make_kuid(&init_user_ns, reply->uid)) &&
	       gid_valid(make_kgid(&init_user_ns, reply->gid)) &&
	       max3(reply->atime_nanoseconds, reply->mtime_nanoseconds, reply->ctime_nanoseconds) <
		       NSEC_PER_SEC;
}

static u64 current_position(struct qufs_mount *mount)
{
	const struct qufs_spool *spool = qufs_spool(mount);

	return spool ? READ_ONCE(spool->end) : 0;
}

/* The epoch moves on with every rule and every change of context. */
static bool holds(const struct qufs_grant *grant, struct qufs_mount *mount)
{
	return time_before(jiffies, grant->expiry_jiffies) &&
	       grant->epoch == qufs_cache_epoch(&mount->cache) &&
	       (grant->shared ||
		(grant->cred == current_cred() && grant->position == current_position(mount)));
}

/* Returns the reply, and in @grant what it allows, without a reference to the credentials. */
static struct qufs_served *describe(struct dentry *dentry, struct qufs_grant *grant)
{
	struct qufs_upcall *upcall;
	struct qufs_served *reply = ERR_PTR(-EIO);

	grant->cred = current_cred();
	grant->epoch = qufs_cache_epoch(&qufs_mount(dentry->d_sb)->cache);
	grant->position = current_position(qufs_mount(dentry->d_sb));
	grant->expiry_jiffies = jiffies + msecs_to_jiffies(QUFS_SERVED_LIFETIME_MS);
	upcall = qufs_served_ask(dentry, QUFS_REQUEST_SERVED_LOOKUP, 0);
	if (IS_ERR(upcall))
		return ERR_CAST(upcall);
	if (is_valid(upcall->output, upcall->output_length)) {
		reply = xchg(&upcall->output, NULL);
		grant->access = reply->access & ACCESS_BITS;
		grant->shared = reply->flags & QUFS_SERVED_SHARED;
	}
	qufs_upcall_put(upcall);
	return reply;
}

static void apply(struct inode *inode, const struct qufs_served *reply, struct qufs_grant grant)
{
	get_cred(grant.cred);
	spin_lock(&inode->i_lock);
	inode->i_mode = reply->mode & ~(S_ISDIR(reply->mode) ? 0 : S_ISUID | S_ISGID);
	i_uid_write(inode, reply->uid);
	i_gid_write(inode, reply->gid);
	set_nlink(inode, max(reply->links, 1U));
	i_size_write(inode, reply->size);
	inode->i_blocks = DIV_ROUND_UP_ULL(reply->size, 512);
	inode_set_atime(inode, reply->atime_seconds, reply->atime_nanoseconds);
	inode_set_mtime(inode, reply->mtime_seconds, reply->mtime_nanoseconds);
	inode_set_ctime(inode, reply->ctime_seconds, reply->ctime_nanoseconds);
	swap(qufs_served_node(inode)->grant, grant);
	spin_unlock(&inode->i_lock);
	put_cred(grant.cred);
}

static void set_operations(struct inode *inode)
{
	inode->i_flags |= S_NOATIME | S_NOCMTIME;
#ifdef CONFIG_FS_POSIX_ACL
	inode->i_acl = inode->i_default_acl = ACL_DONT_CACHE;
#endif
	/* A special file keeps the default file operations, which refuse to open it. */
	inode->i_op = &qufs_served_inode_operations;
	if (S_ISREG(inode->i_mode)) {
		inode->i_fop = &qufs_served_file_operations;
		inode->i_mapping->a_ops = &qufs_served_page_operations;
	} else if (S_ISDIR(inode->i_mode)) {
		inode->i_op = &qufs_served_directory_inode_operations;
		inode->i_fop = &qufs_served_directory_operations;
	} else if (S_ISLNK(inode->i_mode)) {
		inode->i_op = &qufs_served_symlink_operations;
		inode->i_link = qufs_served_node(inode)->target;
	}
}

struct inode *qufs_served_get_inode(struct dentry *dentry)
{
	struct qufs_served_node *node;
	struct qufs_grant grant;
	struct qufs_served *reply = describe(dentry, &grant);
	struct inode *inode = NULL;

	if (IS_ERR(reply))
		return ERR_CAST(reply);
	node = kzalloc(sizeof(*node), GFP_KERNEL_ACCOUNT);
	if (!node) {
		kvfree(reply);
		return ERR_PTR(-ENOMEM);
	}
	node->reply = reply;
	if (reply->target_length)
		node->target = kmemdup_nul((char *)(reply + 1), reply->target_length, GFP_KERNEL);
	if (node->target || !reply->target_length)
		inode = new_inode(dentry->d_sb);
	if (!inode) {
		qufs_served_free(node);
		return ERR_PTR(-ENOMEM);
	}
	qufs_inode(inode)->served = node;
	inode->i_ino = reply->inode;
	apply(inode, reply, grant);
	set_operations(inode);
	return inode;
}

static bool differs_by_caller(const struct inode *inode)
{
	return S_ISDIR(inode->i_mode) && !qufs_served_is_shared(inode);
}

struct qufs_served *qufs_served_get_reply(struct inode *inode)
{
	struct qufs_grant grant;
	struct qufs_served *reply;
	struct dentry *dentry;

	if (!differs_by_caller(inode))
		return qufs_served_reply(inode);
	dentry = d_find_any_alias(inode);
	if (!dentry)
		return ERR_PTR(-ESTALE);
	reply = describe(dentry, &grant);
	dput(dentry);
	return reply;
}

void qufs_served_put_reply(struct inode *inode, struct qufs_served *reply)
{
	if (differs_by_caller(inode))
		kvfree(reply);
}

static bool has_same_contents(const struct qufs_served *old, const struct qufs_served *new)
{
	return old->inode == new->inode && old->size == new->size &&
	       old->key_length == new->key_length && !memcmp(old->key, new->key, old->key_length) &&
	       old->target_length == new->target_length &&
	       old->xattrs_length == new->xattrs_length &&
	       !memcmp(old + 1, new + 1, (size_t)old->target_length + old->xattrs_length);
}

/* Takes *@reply for the inode's own. */
static int replace_reply(struct inode *inode, struct qufs_served **reply)
{
	struct qufs_served_node *node = qufs_served_node(inode);
	struct qufs_retired *retired = kmalloc(sizeof(*retired), GFP_KERNEL);

	if (!retired)
		return -ENOMEM;
	spin_lock(&inode->i_lock);
	*retired = (struct qufs_retired){ node->reply, node->retired };
	node->retired = retired;
	smp_store_release(&node->reply, *reply);
	spin_unlock(&inode->i_lock);
	*reply = NULL;
	invalidate_inode_pages2(inode->i_mapping);
	return 0;
}

/*
 * A directory stays the same one while its attributes change, or mounts of it would go
 * stale. So does any shared file, since overlayfs never lets go of a name that is stale.
 */
static int follow_reply(struct inode *inode, struct qufs_served **reply)
{
	const struct qufs_served *old = qufs_served_reply(inode);

	if ((old->mode ^ (*reply)->mode) & S_IFMT || old->flags != (*reply)->flags)
		return -ESTALE;
	if (differs_by_caller(inode) || has_same_contents(old, *reply))
		return 0;
	return qufs_served_is_shared(inode) ? replace_reply(inode, reply) : -ESTALE;
}

int qufs_served_access(struct inode *inode, bool may_block)
{
	const struct qufs_served_node *node = qufs_served_node(inode);
	struct qufs_served *reply;
	struct qufs_grant grant;
	struct dentry *dentry;
	int result;

	spin_lock(&inode->i_lock);
	grant = node->grant;
	spin_unlock(&inode->i_lock);
	if (holds(&grant, qufs_mount(inode->i_sb)))
		return grant.access;
	if (!may_block)
		return -ECHILD;

	dentry = d_find_any_alias(inode);
	if (!dentry)
		return -ESTALE;
	reply = describe(dentry, &grant);
	dput(dentry);
	if (IS_ERR(reply))
		return reply == ERR_PTR(-ENOENT) ? -ESTALE : PTR_ERR(reply);
	result = follow_reply(inode, &reply);
	if (!result) {
		apply(inode, reply ?: qufs_served_reply(inode), grant);
		result = grant.access;
	}
	kvfree(reply);
	return result;
}

void qufs_served_free(struct qufs_served_node *node)
{
	if (!node)
		return;
	for (struct qufs_retired *retired; (retired = node->retired); kfree(retired)) {
		node->retired = retired->next;
		kvfree(retired->reply);
	}
	put_cred(node->grant.cred);
	kfree(node->target);
	kvfree(node->reply);
	kfree(node);
}
