/* SPDX-License-Identifier: GPL-2.0-only */
/* A histogram of the callers' waits for each type of request. The channel's lock covers it. */
#ifndef QUFS_LATENCY_H
#define QUFS_LATENCY_H

#include <qufs/netlink.h>

#define QUFS_LATENCY_TYPES 11

struct qufs_latencies {
	struct qufs_latency of[QUFS_LATENCY_TYPES];
};

void qufs_latencies_init(struct qufs_latencies *latencies);
void qufs_latencies_add(struct qufs_latencies *latencies, u32 request_type, u64 waited_ns);

#endif
