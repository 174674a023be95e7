// SPDX-License-Identifier: GPL-2.0-only
#include "poorer.h"

#include <linux/cred.h>
#include <linux/hash.h>
#include <linux/slab.h>

#define SLOT_BITS 13

static u64 key_of(const struct inode *origin)
{
	const u64 rest = (u64)origin->i_generation << 32 | __kuid_val(current_fsuid());

	return (origin->i_ino * GOLDEN_RATIO_64 ^ rest) * GOLDEN_RATIO_64 | 1;
}

static u64 *slot_of(const struct qufs_mount *mount, u64 key)
{
	u64 *slots = smp_load_acquire(&mount->poorer_reads);

	return slots ? &slots[key >> (64 - SLOT_BITS)] : NULL;
}

int qufs_poorer_note(struct qufs_mount *mount, const struct inode *origin)
{
	const u64 key = key_of(origin);

	if (!slot_of(mount, key)) {
		u64 *slots = kvcalloc(BIT(SLOT_BITS), sizeof(*slots), GFP_KERNEL);

		if (!slots)
			return -ENOMEM;
		if (cmpxchg(&mount->poorer_reads, NULL, slots))
			kvfree(slots);
	}
	WRITE_ONCE(*slot_of(mount, key), key);
	return 0;
}

void qufs_poorer_forget(struct qufs_mount *mount, const struct inode *origin)
{
	if (qufs_poorer_was_read(mount, origin))
		WRITE_ONCE(*slot_of(mount, key_of(origin)), 0);
}

bool qufs_poorer_was_read(const struct qufs_mount *mount, const struct inode *origin)
{
	const u64 key = key_of(origin);
	const u64 *slot = slot_of(mount, key);

	return slot && READ_ONCE(*slot) == key;
}
