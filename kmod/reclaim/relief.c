// SPDX-License-Identifier: GPL-2.0-only
#include "relief.h"

#include "capture/spool.h"
#include "channel/upcall.h"

static bool ask_daemon(struct qufs_mount *mount, int error, u64 bytes, unsigned int attempt)
{
	struct qufs_upcall *upcall = qufs_upcall_create(mount, QUFS_REQUEST_RELIEF, 0);
	bool freed;

	if (IS_ERR(upcall))
		return false;
	upcall->wire.variant = -error;
	upcall->wire.length = bytes;
	upcall->wire.offset = attempt;
	freed = !qufs_upcall_run(upcall);
	qufs_upcall_put(upcall);
	return freed;
}

bool qufs_relieve(struct super_block *sb, int error, u64 bytes, struct qufs_relief *tried)
{
	struct qufs_mount *mount = qufs_mount(sb);
	bool freed;

	if (fatal_signal_pending(current))
		return false;
	freed = (tried->drains++ < QUFS_RELIEF_ATTEMPTS &&
		 qufs_deferred_settle(&mount->deferred)) ||
		(tried->upcalls < QUFS_RELIEF_ATTEMPTS &&
		 ask_daemon(mount, error, bytes, tried->upcalls++));
	if (freed)
		qufs_spool_look_for_space(mount);
	return freed;
}
