/* SPDX-License-Identifier: GPL-2.0-only */
/* Taking away a kept link that a crash has left on a file which still has its name. */
#ifndef QUFS_STRAY_H
#define QUFS_STRAY_H

#include "spool.h"

int qufs_stray_drop(struct qufs_mount *mount, const struct qufs_stray __user *argument);

#endif
