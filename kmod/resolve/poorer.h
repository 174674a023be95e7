/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * A program reads a poorer copy of a file, and saves it later. If the original is
 * shown by then, that would replace it, with no merge. So a user who has last
 * read such a copy must read the original before they can destroy it.
 *
 * This is a guard against accidents. It remembers a few thousand files.
 */
#ifndef QUFS_POORER_H
#define QUFS_POORER_H

#include "mount.h"

/* These are about the current user and the lower @origin. */
int qufs_poorer_note(struct qufs_mount *mount, const struct inode *origin);
void qufs_poorer_forget(struct qufs_mount *mount, const struct inode *origin);
bool qufs_poorer_was_read(const struct qufs_mount *mount, const struct inode *origin);

#endif
