/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Served views: read-only trees whose names, attributes and bytes are the
 * daemon's replies. uapi/qufs/served.h specifies the requests.
 *
 * A served inode has one dentry and no lower. Who may use it is the daemon's
 * decision, so each walk and each permission check asks again, unless the
 * inode's one grant was made to the same caller a moment ago.
 */
#ifndef QUFS_SERVED_NODE_H
#define QUFS_SERVED_NODE_H

#include <qufs/served.h>

#include "resolve/caller.h"
#include "vfs/inode.h"

struct qufs_grant {
	const struct cred *cred; /* counted; NULL for none */
	u64 epoch;
	u64 position; /* the end of the spool */
	bool shared;
	unsigned long expiry_jiffies;
	u32 access;
};

struct qufs_retired {
	struct qufs_served *reply;
	struct qufs_retired *next;
};

struct qufs_served_node {
	struct qufs_served *reply; /* followed by its target and extended attributes */
	char *target;
	struct qufs_retired *retired; /* earlier replies, which a reader may still have */
	struct qufs_grant grant; /* under i_lock */
};

static inline struct qufs_served_node *qufs_served_node(const struct inode *inode)
{
	return qufs_inode(inode)->served;
}

static inline struct qufs_served *qufs_served_reply(const struct inode *inode)
{
	return smp_load_acquire(&qufs_served_node(inode)->reply);
}

static inline bool qufs_served_is_shared(const struct inode *inode)
{
	return qufs_served_reply(inode)->flags & QUFS_SERVED_SHARED;
}

/* node.c */

/* Makes a request about the served @dentry. The caller puts the upcall, which has the reply. */
struct qufs_upcall *qufs_served_ask(struct dentry *dentry, u32 type, u64 offset);
struct inode *qufs_served_get_inode(struct dentry *dentry);
/*
 * Returns the R_OK and X_OK bits that the caller has; or -ESTALE if to them the
 * name is another file, -ECHILD if that cannot be told without blocking, or another errno.
 */
int qufs_served_access(struct inode *inode, bool may_block);
/* For its extended attributes. A directory's differ between callers, so they are asked for anew. */
struct qufs_served *qufs_served_get_reply(struct inode *inode);
void qufs_served_put_reply(struct inode *inode, struct qufs_served *reply);
void qufs_served_free(struct qufs_served_node *node);

/* names.c */

/* Whether @name is X.quFile.WORD for a served view. */
bool qufs_served_parse(const struct qstr *name, struct qstr *subject, struct qstr *word);
/* Fills in a view's root, whose name is the negative lower @entry. May fail with -ENOENT. */
int qufs_served_look_up_root(struct dentry *dentry, struct dentry *entry, u32 entry_sequence);
struct dentry *qufs_served_lookup(struct inode *directory, struct dentry *dentry,
				  unsigned int flags);
int qufs_served_revalidate(struct dentry *dentry, unsigned int flags);
/* Whether the same path in the default view has a mount on it. */
bool qufs_served_is_covered(const struct path *path);

/* attributes.c */
extern const struct inode_operations qufs_served_inode_operations;
extern const struct inode_operations qufs_served_directory_inode_operations;
extern const struct inode_operations qufs_served_symlink_operations;
ssize_t qufs_served_getxattr(struct inode *inode, const char *name, void *buffer, size_t size);
struct posix_acl *qufs_served_get_acl(struct inode *inode, const char *name);

/* file.c, directory.c */
extern const struct file_operations qufs_served_file_operations;
extern const struct address_space_operations qufs_served_page_operations;
extern const struct file_operations qufs_served_directory_operations;

#endif
