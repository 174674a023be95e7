// SPDX-License-Identifier: GPL-2.0-only
/* Administration. uapi/qufs/netlink.h specifies the messages. */
#include "upcall.h"

#include <linux/module.h>
#include <linux/seq_file.h>
#include <net/genetlink.h>
#include <net/sock.h>

#include "capture/spool.h"
#include "netlink.h"
#include "resolve/rules.h"
#include "vfs/dentry.h"

#define RELAY_CHUNK_BYTES 2048 /* fits the smallest buffer that a dump is given */

/* The daemon's output, while the sender reads it. It does not hold the mount. */
struct relay {
	void *output;
	u32 length;
	u32 sent;
};

static struct genl_family family;

static const struct nla_policy policy[QUFS_ATTR_DATA + 1] = {
	[QUFS_ATTR_FD] = { .type = NLA_S32 },
	[QUFS_ATTR_DATA] = { .type = NLA_BINARY, .len = QUFS_COMMAND_MAX },
};

/* Netlink handles a request within the sender's own call, so the descriptor is current's. */
static struct file *get_subject(struct sk_buff *request, struct nlattr **attributes)
{
	const struct cred *opener = NETLINK_CB(request).sk->sk_socket->file->f_cred;
	struct file *file;

	/* Or a user could hand the socket to a setuid program as its standard error. */
	if (!uid_eq(opener->fsuid, current_fsuid()) || !gid_eq(opener->fsgid, current_fsgid()))
		return ERR_PTR(-EPERM);
	if (!attributes[QUFS_ATTR_FD])
		return ERR_PTR(-EINVAL);
	file = fget_raw(nla_get_s32(attributes[QUFS_ATTR_FD]));
	if (!file)
		return ERR_PTR(-EBADF);
	if (file->f_path.dentry->d_sb->s_type == &qufs_type)
		return file;
	fput(file);
	return ERR_PTR(-EMEDIUMTYPE);
}

static int put_options(struct sk_buff *reply, const struct qufs_mount *mount)
{
	struct seq_file text = { .size = 8 * PATH_MAX + 128 };
	int error;

	text.buf = kvzalloc(text.size + 1, GFP_KERNEL);
	if (!text.buf)
		return -ENOMEM;
	qufs_mount_show_options(mount, &text);
	error = nla_put_string(reply, QUFS_ATTR_OPTIONS, text.buf + strspn(text.buf, ","));
	kvfree(text.buf);
	return error;
}

static int put_u64(struct sk_buff *reply, enum qufs_attribute type, u64 value)
{
	return nla_put_u64_64bit(reply, type, value, QUFS_ATTR_PAD);
}

static int put_identity(struct sk_buff *message, const struct qufs_mount *mount)
{
	return nla_put_u32(message, QUFS_ATTR_DEVICE, new_encode_dev(mount->device));
}

static int put_status(struct sk_buff *reply, struct qufs_mount *mount)
{
	struct qufs_channel *channel = mount->channel;
	u32 state = QUFS_DAEMON_ABSENT, pid = 0;
	u64 upcalls, failures;

	spin_lock(&channel->lock);
	if (channel->daemon) {
		state = channel->unresponsive ? QUFS_DAEMON_UNRESPONSIVE : QUFS_DAEMON_RUNNING;
		pid = pid_vnr(channel->daemon);
	}
	upcalls = channel->upcalls;
	failures = channel->failures;
	spin_unlock(&channel->lock);

	if (nla_put_string(reply, QUFS_ATTR_SOURCE, mount->source) ||
	    nla_put_string(reply, QUFS_ATTR_LOWER_TYPE, qufs_mount_lower_sb(mount)->s_type->name) ||
	    nla_put_u32(reply, QUFS_ATTR_DAEMON_STATE, state) ||
	    nla_put_u32(reply, QUFS_ATTR_DAEMON_PID, pid) ||
	    nla_put_u32(reply, QUFS_ATTR_RULES, qufs_rules_count(mount)) ||
	    put_u64(reply, QUFS_ATTR_UPCALLS, upcalls) ||
	    put_u64(reply, QUFS_ATTR_UPCALL_FAILURES, failures) ||
	    put_u64(reply, QUFS_ATTR_CACHED_ANSWERS, READ_ONCE(mount->cache.count)) ||
	    put_identity(reply, mount))
		return -EMSGSIZE;
	return put_options(reply, mount);
}

static int put_spool(struct sk_buff *reply, const struct qufs_spool *spool)
{
	if (put_u64(reply, QUFS_ATTR_SPOOLED_BYTES, READ_ONCE(spool->end) - spool->start) ||
	    put_u64(reply, QUFS_ATTR_SPOOL_BACKLOG_BYTES, qufs_spool_backlog(spool)) ||
	    put_u64(reply, QUFS_ATTR_SPOOL_LOSSES, READ_ONCE(spool->losses)))
		return -EMSGSIZE;
	return 0;
}

static int put_stats(struct sk_buff *reply, struct qufs_mount *mount)
{
	const struct qufs_deferred *deferred = &mount->deferred;
	const struct qufs_spool *spool = qufs_spool(mount);
	struct qufs_channel *channel = mount->channel;
	int error = 0;

	spin_lock(&channel->lock);
	for (size_t i = 0; !error && i < QUFS_LATENCY_TYPES; i++)
		error = nla_put_64bit(reply, QUFS_ATTR_LATENCY, sizeof(struct qufs_latency),
				      &channel->latencies.of[i], QUFS_ATTR_PAD);
	spin_unlock(&channel->lock);
	if (error || put_u64(reply, QUFS_ATTR_HELD_FILES, atomic_long_read(&deferred->count)) ||
	    put_u64(reply, QUFS_ATTR_HELD_BYTES, atomic64_read(&deferred->bytes)))
		return -EMSGSIZE;
	return spool ? put_spool(reply, spool) : 0;
}

static int send_report(struct qufs_mount *mount, struct genl_info *info)
{
	struct sk_buff *reply = genlmsg_new(NLMSG_DEFAULT_SIZE, GFP_KERNEL);
	const u8 command = info->genlhdr->cmd;
	int error = -EMSGSIZE;
	void *header;

	if (!reply)
		return -ENOMEM;
	header = genlmsg_put_reply(reply, info, &family, 0, command);
	if (header)
		error = (command == QUFS_CMD_STATS ? put_stats : put_status)(reply, mount);
	if (error) {
		nlmsg_free(reply);
		return error;
	}
	genlmsg_end(reply, header);
	return genlmsg_reply(reply, info);
}

static int report(struct sk_buff *request, struct genl_info *info)
{
	struct file *file = get_subject(request, info->attrs);
	int error;

	if (IS_ERR(file))
		return PTR_ERR(file);
	error = send_report(qufs_mount(file->f_path.dentry->d_sb), info);
	fput(file);
	return error;
}

void qufs_announce(const struct qufs_mount *mount, enum qufs_event event)
{
	const gfp_t gently = GFP_NOWAIT | __GFP_NOWARN;
	struct sk_buff *message;
	void *header;

	if (!genl_has_listeners(&family, &init_net, 0))
		return;
	message = genlmsg_new(2 * nla_total_size(sizeof(u32)), gently);
	if (!message)
		return;
	header = genlmsg_put(message, 0, 0, &family, 0, QUFS_CMD_EVENT);
	if (!header || put_identity(message, mount) ||
	    nla_put_u32(message, QUFS_ATTR_EVENT, event)) {
		nlmsg_free(message);
		return;
	}
	genlmsg_end(message, header);
	genlmsg_multicast(&family, message, 0, 0, gently);
}

static int run_command(struct dentry *directory, const struct nlattr *data, u32 flags,
		       struct relay *relay)
{
	struct qufs_mount *mount = qufs_mount(directory->d_sb);
	struct qufs_upcall *upcall;
	int error = -ENOMEM;

	if (!d_is_dir(directory))
		return -ENOTDIR;
	if (qufs_dentry_is_served(directory))
		return -EXDEV;
	upcall = qufs_upcall_create(mount, QUFS_REQUEST_COMMAND, flags);
	if (IS_ERR(upcall))
		return PTR_ERR(upcall);
	qufs_upcall_set_view(upcall, qufs_dentry(directory)->view);
	upcall->directory = dget(qufs_lower(directory));
	upcall->command = kvmalloc(nla_len(data), GFP_KERNEL);
	if (upcall->command) {
		upcall->wire.command_length = nla_memcpy(upcall->command, data, nla_len(data));
		error = qufs_lower_write_path(mount, upcall->directory, upcall->wire.path);
	}
	if (!error)
		error = qufs_upcall_run(upcall);
	if (!error) {
		relay->output = xchg(&upcall->output, NULL);
		relay->length = upcall->output_length;
	}
	qufs_upcall_put(upcall);
	return error;
}

static int relay_start(struct netlink_callback *dump)
{
	const bool reads_all = netlink_capable(dump->skb, CAP_DAC_READ_SEARCH) ||
			       netlink_capable(dump->skb, CAP_DAC_OVERRIDE);
	const u32 flags = (netlink_capable(dump->skb, CAP_SYS_ADMIN) ? QUFS_REQUEST_ADMIN : 0) |
			  (reads_all ? QUFS_REQUEST_READS_ALL : 0);
	struct nlattr *attributes[ARRAY_SIZE(policy)];
	struct file *file;
	int error;

	BUILD_BUG_ON(sizeof(struct relay) > sizeof(dump->ctx));
	error = genlmsg_parse(dump->nlh, &family, attributes, family.maxattr, policy, dump->extack);
	if (error)
		return error;
	if (!attributes[QUFS_ATTR_DATA])
		return -EINVAL;
	file = get_subject(dump->skb, attributes);
	if (IS_ERR(file))
		return PTR_ERR(file);
	error = run_command(file->f_path.dentry, attributes[QUFS_ATTR_DATA], flags,
			    (struct relay *)dump->ctx);
	fput(file);
	/* To netlink, this value from a dump means that it has started. */
	return error == -EINTR ? -ECANCELED : error;
}

static int relay_next(struct sk_buff *reply, struct netlink_callback *dump)
{
	struct relay *relay = (struct relay *)dump->ctx;

	while (relay->sent < relay->length) {
		const u32 length = min_t(u32, relay->length - relay->sent, RELAY_CHUNK_BYTES);
		void *header =
			genlmsg_put(reply, NETLINK_CB(dump->skb).portid, dump->nlh->nlmsg_seq,
				    &family, NLM_F_MULTI, QUFS_CMD_RELAY);

		if (!header)
			break;
		if (nla_put(reply, QUFS_ATTR_DATA, length, relay->output + relay->sent)) {
			genlmsg_cancel(reply, header);
			break;
		}
		genlmsg_end(reply, header);
		relay->sent += length;
	}
	return reply->len;
}

static int relay_done(struct netlink_callback *dump)
{
	kvfree(((struct relay *)dump->ctx)->output);
	return 0;
}

static const struct genl_ops operations[] = {
	{ .cmd = QUFS_CMD_STATUS, .doit = report },
	{ .cmd = QUFS_CMD_STATS, .doit = report },
	{ .cmd = QUFS_CMD_RELAY, .start = relay_start, .dumpit = relay_next, .done = relay_done },
};

static const struct genl_multicast_group groups[] = { { .name = QUFS_GENL_EVENTS } };

static struct genl_family family __ro_after_init = {
	.name = QUFS_GENL_NAME,
	.version = QUFS_GENL_VERSION,
	.maxattr = ARRAY_SIZE(policy) - 1,
	.policy = policy,
	.module = THIS_MODULE,
	.netnsok = true,
	.parallel_ops = true,
	.ops = operations,
	.n_ops = ARRAY_SIZE(operations),
	.mcgrps = groups,
	.n_mcgrps = ARRAY_SIZE(groups),
};

int __init qufs_netlink_init(void)
{
	return genl_register_family(&family);
}

void qufs_netlink_exit(void)
{
	genl_unregister_family(&family);
}
