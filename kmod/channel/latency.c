// SPDX-License-Identifier: GPL-2.0-only
#include "compat/compat.h"

#include <qufs/reclaim.h>
#include <qufs/seal.h>
#include <qufs/served.h>

#include "latency.h"

void qufs_latencies_init(struct qufs_latencies *latencies)
{
	static const u32 types[] = {
		QUFS_REQUEST_RESOLVE,	  QUFS_REQUEST_SERVED_LOOKUP, QUFS_REQUEST_SERVED_READ,
		QUFS_REQUEST_SERVED_LIST, QUFS_REQUEST_EDIT,	      QUFS_REQUEST_MOVE,
		QUFS_REQUEST_MOVED,	  QUFS_REQUEST_MERGE,	      QUFS_REQUEST_RELIEF,
		QUFS_REQUEST_REPAIR,	  QUFS_REQUEST_COMMAND,
	};

	BUILD_BUG_ON(ARRAY_SIZE(types) != QUFS_LATENCY_TYPES);
	for (size_t i = 0; i < QUFS_LATENCY_TYPES; i++)
		latencies->of[i].request_type = types[i];
}

void qufs_latencies_add(struct qufs_latencies *latencies, u32 request_type, u64 waited_ns)
{
	const u64 waited_us = DIV_ROUND_UP_ULL(waited_ns ?: 1, NSEC_PER_USEC);
	const unsigned int bucket = fls64((waited_us - 1) >> QUFS_LATENCY_FIRST_SHIFT);

	for (size_t i = 0; i < QUFS_LATENCY_TYPES; i++) {
		struct qufs_latency *latency = &latencies->of[i];

		if (latency->request_type != request_type)
			continue;
		latency->total_ns += waited_ns;
		latency->buckets[min_t(unsigned int, bucket, QUFS_LATENCY_BUCKETS - 1)]++;
		return;
	}
	WARN_ON_ONCE(1);
}
