// SPDX-License-Identifier: GPL-2.0-only
/* Mount options, and making a superblock from them. */
#include "mount.h"

#include <linux/backing-dev-defs.h>
#include <linux/fs_context.h>
#include <linux/fs_parser.h>
#include <linux/magic.h>
#include <linux/module.h>
#include <linux/namei.h>
#include <linux/slab.h>

#include <qufs/served.h>

#include "dentry.h"
#include "inode.h"
#include "nfs.h"
#include "operations.h"

enum {
	OPTION_HISTORY,
	OPTION_VIEWS,
	OPTION_DURABILITY,
	OPTION_CACHE,
	OPTION_STORE,
	OPTION_LAYER
};

struct request {
	struct qufs_options options;
	unsigned int given; /* a bit for each option */
};

static const struct fs_parameter_spec parameters[] = {
	fsparam_string("history", OPTION_HISTORY),
	fsparam_string("views", OPTION_VIEWS),
	fsparam_string("durability", OPTION_DURABILITY),
	fsparam_string("cache", OPTION_CACHE),
	fsparam_string("store", OPTION_STORE),
	fsparam_flag("layer", OPTION_LAYER),
	{},
};

static int choose(struct fs_context *context, const struct fs_parameter *parameter,
		  const char *first, const char *second, bool *is_second)
{
	*is_second = !strcmp(parameter->string, second);
	if (*is_second || !strcmp(parameter->string, first))
		return 0;
	return invalfc(context, "%s is \"%s\" or \"%s\", not \"%s\"", parameter->key, first, second,
		       parameter->string);
}

static int parse_parameter(struct fs_context *context, struct fs_parameter *parameter)
{
	struct request *request = context->fs_private;
	struct qufs_options *options = &request->options;
	struct fs_parse_result result;
	const int option = fs_parse(context, parameters, parameter, &result);

	if (option >= 0)
		request->given |= BIT(option);
	switch (option) {
	case OPTION_HISTORY:
		return choose(context, parameter, "off", "on", &options->history);
	case OPTION_VIEWS:
		return choose(context, parameter, "all", "admin", &options->admin_views);
	case OPTION_DURABILITY:
		return choose(context, parameter, "relaxed", "strict", &options->strict);
	case OPTION_CACHE:
		swap(options->cache, parameter->string);
		return 0;
	case OPTION_STORE:
		swap(options->store, parameter->string);
		return 0;
	case OPTION_LAYER:
		options->layer = true;
		return 0;
	default:
		if (option != -ENOPARAM || !strcmp(parameter->key, "source"))
			return option;
		return invalfc(context, "unknown option \"%s\"; the options are %s", parameter->key,
			       "cache, durability, history, store and views");
	}
}

static const char *why_unsupported(const struct path *lower)
{
	const struct super_block *sb = lower->dentry->d_sb;

	if (sb->s_type == &qufs_type)
		return "it is in a qufs mount already";
	if (sb->s_stack_depth >= FILESYSTEM_MAX_STACK_DEPTH)
		return "it is on too many stacked file systems";
	if (is_idmapped_mnt(lower->mnt) || sb->s_user_ns != &init_user_ns)
		return "it is on an idmapped mount";
	if (IS_CASEFOLDED(d_inode(lower->dentry)) ||
	    (lower->dentry->d_flags & (DCACHE_OP_HASH | DCACHE_OP_COMPARE) &&
	     !qufs_sb_has_encoding(sb)))
		return "its file system ignores the case of names";
	if (!d_inode(lower->dentry)->i_fop->iterate_shared || sb->s_iflags & SB_I_USERNS_VISIBLE)
		return "its file system does not hold ordinary files";
	return NULL;
}

static struct dentry *look_up_state(struct qufs_mount *mount)
{
	const struct cred *reader = qufs_reader_get(mount, d_inode(mount->lower.dentry)), *caller;
	struct dentry *state;

	if (!reader)
		return ERR_PTR(-ENOMEM);
	caller = override_creds(reader);
	state = lookup_one_len_unlocked(QUFS_STATE_DIRECTORY, mount->lower.dentry,
					strlen(QUFS_STATE_DIRECTORY));
	revert_creds(caller);
	qufs_reader_put(mount, reader);
	return state;
}

static int open_lower(struct qufs_mount *mount, struct fs_context *context)
{
	struct vfsmount *copy;
	struct dentry *state;
	struct kstat stat;
	const char *reason;
	int error;

	if (!context->source)
		return invalfc(context, "no source directory was given");
	mount->source = kstrdup(context->source, GFP_KERNEL);
	if (!mount->source)
		return -ENOMEM;
	error = kern_path(context->source, LOOKUP_FOLLOW | LOOKUP_DIRECTORY, &mount->lower);
	if (error)
		return error;
	reason = why_unsupported(&mount->lower);
	if (reason)
		return invalfc(context, "cannot mount over \"%s\": %s", context->source, reason);
	error = vfs_getattr(&mount->lower, &stat, STATX_TYPE, AT_STATX_SYNC_AS_STAT);
	if (error)
		return error;
	mount->lower_device = stat.dev;
	mount->nfs = qufs_mount_lower_sb(mount)->s_magic == NFS_SUPER_MAGIC;
	state = look_up_state(mount);
	if (IS_ERR(state))
		return PTR_ERR(state);
	mount->state = state;
	copy = clone_private_mount(&mount->lower);
	if (copy == ERR_PTR(-EINVAL))
		return invalfc(context, "cannot mount over \"%s\": it cannot be bind-mounted",
			       context->source);
	if (IS_ERR(copy))
		return PTR_ERR(copy);
	/* The daemon's reading is no access, and a symlink cannot be read with O_NOATIME. */
	copy->mnt_flags |= MNT_NOATIME;
	mount->daemon_lower = copy;
	return 0;
}

static void inherit_from_lower(struct super_block *sb, struct vfsmount *mnt)
{
	struct super_block *lower = mnt->mnt_sb;

	sb->s_stack_depth = lower->s_stack_depth + 1;
	sb->s_maxbytes = lower->s_maxbytes;
	sb->s_blocksize = lower->s_blocksize;
	sb->s_blocksize_bits = lower->s_blocksize_bits;
	sb->s_time_gran = lower->s_time_gran;
	sb->s_time_min = lower->s_time_min;
	sb->s_time_max = lower->s_time_max;
	/* Whether or not the lower has ACLs, it is the one to apply the umask. */
	sb->s_flags |= SB_POSIXACL;
	if (__mnt_is_readonly(mnt))
		sb->s_flags |= SB_RDONLY;
	if (mnt->mnt_flags & MNT_NOEXEC || lower->s_iflags & SB_I_NOEXEC)
		sb->s_iflags |= SB_I_NOEXEC;
	if (mnt->mnt_flags & MNT_NODEV || lower->s_iflags & SB_I_NODEV)
		sb->s_iflags |= SB_I_NODEV;
	qufs_mount(sb)->lower_writeback_error = errseq_sample(&lower->s_wb_err);
}

static int fill_super(struct super_block *sb, struct fs_context *context)
{
	struct request *request = context->fs_private;
	struct qufs_mount *mount = qufs_mount(sb);
	struct inode *root;

	mount->sb = sb;
	mount->device = sb->s_dev;
	swap(mount->options, request->options);
	sb->s_magic = QUFS_SUPER_MAGIC;
	sb->s_op = &qufs_super_operations;
	sb->s_d_op = &qufs_dentry_operations;
	sb->s_xattr = qufs_xattr_handlers;
	inherit_from_lower(sb, mount->lower.mnt);
	if (mount->options.history) {
		/* For served files, which alone have pages of their own. */
		const int error = super_setup_bdi(sb);

		if (error)
			return error;
		sb->s_bdi->ra_pages = sb->s_bdi->io_pages = QUFS_SERVED_READ_MAX / PAGE_SIZE;
	}

	root = qufs_inode_get(sb, d_inode(mount->lower.dentry), 0);
	if (IS_ERR(root))
		return PTR_ERR(root);
	sb->s_root = d_make_root(root);
	if (!sb->s_root)
		return -ENOMEM;
	qufs_dentry(sb->s_root)->lower = dget(mount->lower.dentry);
	return 0;
}

static int get_tree(struct fs_context *context)
{
	struct qufs_mount *mount = qufs_mount_create();
	int error;

	if (!mount)
		return -ENOMEM;
	mount->mounter = get_current_cred();
	context->s_fs_info = mount;
	error = open_lower(mount, context) ?: get_tree_nodev(context, fill_super);
	/* The superblock takes it, if it came as far as one. */
	if (context->s_fs_info)
		qufs_mount_destroy(mount);
	context->s_fs_info = NULL;
	return error;
}

static bool differ(const char *a, const char *b)
{
	return a && b ? strcmp(a, b) : a != b;
}

/* The VFS applies its own flags. Ours are fixed for the life of the mount. */
static int reconfigure(struct fs_context *context)
{
	const struct qufs_options *now = &qufs_mount(context->root->d_sb)->options;
	const struct request *request = context->fs_private;
	const struct qufs_options *asked = &request->options;
	const bool changed[] = {
		[OPTION_HISTORY] = asked->history != now->history,
		[OPTION_VIEWS] = asked->admin_views != now->admin_views,
		[OPTION_DURABILITY] = asked->strict != now->strict,
		[OPTION_CACHE] = differ(asked->cache, now->cache),
		[OPTION_STORE] = differ(asked->store, now->store),
		[OPTION_LAYER] = !now->layer,
	};

	for (const struct fs_parameter_spec *option = parameters; option->name; option++) {
		if (request->given & BIT(option->opt) && changed[option->opt])
			return invalfc(context, "%s cannot be changed by a remount", option->name);
	}
	return sync_filesystem(context->root->d_sb);
}

static void free_context(struct fs_context *context)
{
	struct request *request = context->fs_private;

	kfree(request->options.cache);
	kfree(request->options.store);
	kfree(request);
}

static const struct fs_context_operations context_operations = {
	.parse_param = parse_parameter,
	.get_tree = get_tree,
	.reconfigure = reconfigure,
	.free = free_context,
};

static int init_context(struct fs_context *context)
{
	struct request *request = kzalloc(sizeof(*request), GFP_KERNEL);

	if (!request)
		return -ENOMEM;
	request->options.history = true;
	context->fs_private = request;
	context->ops = &context_operations;
	return 0;
}

struct file_system_type qufs_type = {
	.owner = THIS_MODULE,
	.name = "qufs",
	.init_fs_context = init_context,
	.parameters = parameters,
	.kill_sb = qufs_kill_sb,
};
