/* SPDX-License-Identifier: GPL-2.0-only */
#ifndef QUFS_NETLINK_H
#define QUFS_NETLINK_H

#include <qufs/netlink.h>

struct qufs_mount;

int qufs_netlink_init(void);
void qufs_netlink_exit(void);

/* Tells whoever listens. Never sleeps, and drops the event if memory is short. */
void qufs_announce(const struct qufs_mount *mount, enum qufs_event event);

#endif
