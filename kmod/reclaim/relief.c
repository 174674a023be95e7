// SPDX-License-Identifier: GPL-2.0-only
#include "relief.h"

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

bool qufs_relieve(struct super_block *sb, int error, u64 bytes, unsigned int attempt)
{
	struct qufs_mount *mount = qufs_mount(sb);
	bool drained;

	if (attempt >= QUFS_RELIEF_ATTEMPTS || fatal_signal_pending(current))
		return false;
	drained = qufs_deferred_drain(&mount->deferred);
	return (drained && !attempt) || ask_daemon(mount, error, bytes, attempt) || drained;
}
