// SPDX-License-Identifier: GPL-2.0-only
/* Locks are taken on the lower file, so they also hold against programs that use the lower. */
#include "operations.h"

#include "draft.h"
#include "file.h"

int qufs_lock(struct file *file, int command, struct file_lock *lock)
{
	struct file *lower = qufs_lower_file(file);
	int result;

	qufs_lock_file(lock) = lower;
	if (command == F_CANCELLK)
		result = vfs_cancel_lock(lower, lock);
	else if (IS_GETLK(command) || command == F_OFD_GETLK)
		result = vfs_test_lock(lower, lock);
	else
		result = vfs_lock_file(lower, command, lock, NULL);
	qufs_lock_file(lock) = file;
	qufs_copy_stop_using(file);
	return result;
}

int qufs_flock(struct file *file, int command, struct file_lock *lock)
{
	struct file *lower = qufs_lower_file(file);
	int result;

	/* An NFS server knows the lock by its owner, and must know it when the lower is closed. */
	qufs_lock_owner(lock) = qufs_lock_file(lock) = lower;
	result = lower->f_op->flock ? lower->f_op->flock(lower, command, lock) :
				      locks_lock_file_wait(lower, lock);
	qufs_lock_owner(lock) = qufs_lock_file(lock) = file;
	qufs_copy_stop_using(file);
	return result;
}

/* Closing any descriptor gives up the process's record locks on the file. */
int qufs_flush(struct file *file, fl_owner_t owner)
{
	struct file *lower = qufs_lower_file(file);
	const int error = lower->f_op->flush ? lower->f_op->flush(lower, owner) : 0;

	if (READ_ONCE(file_inode(lower)->i_flctx))
		locks_remove_posix(lower, owner);
	return unlikely(qufs_file(file)->draft) ? qufs_draft_merge(file) : error;
}
