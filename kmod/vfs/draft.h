/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Writing to generated content. Each writer gets a draft in memory, which stands
 * in for its lower file. Nothing reaches the origin until the draft is merged.
 */
#ifndef QUFS_DRAFT_H
#define QUFS_DRAFT_H

#include "file.h"

int qufs_draft_open(struct file *file, struct qufs_edits edits);
void qufs_draft_close(struct file *file);

int qufs_draft_judge(struct file *file, enum qufs_edit_kind kind, u64 offset, u64 length);
/* Consumes the bytes and returns their number if the draft has them at @offset; else -EROFS. */
ssize_t qufs_draft_skip_same(struct file *file, loff_t offset, struct iov_iter *from);
void qufs_draft_follow_write(struct file *file);
int qufs_draft_truncate(struct file *file, loff_t size);

/* Does nothing unless it has been written since it was last merged. */
int qufs_draft_merge(struct file *file);

#endif
