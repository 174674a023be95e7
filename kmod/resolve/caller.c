// SPDX-License-Identifier: GPL-2.0-only
#include "caller.h"

#include <linux/cgroup.h>
#include <linux/sched/mm.h>

static struct qufs_program identify(const struct inode *inode, const struct dentry *dentry)
{
	return (struct qufs_program){
		.inode = inode->i_ino,
		.name = READ_ONCE(dentry->d_name.hash_len),
		.generation = inode->i_generation,
		.device = inode->i_sb->s_dev,
	};
}

/* Takes no reference: a file that is still the executable afterwards was alive throughout. */
static struct qufs_program current_program_rcu(void)
{
	struct mm_struct *mm = current->mm;

	while (mm) {
		const struct file *file = rcu_dereference(mm->exe_file);
		const struct dentry *dentry;
		const struct inode *inode;

		if (!file)
			break;
		inode = READ_ONCE(file->f_inode);
		dentry = READ_ONCE(file->f_path.dentry);
		smp_rmb();
		if (file == rcu_access_pointer(mm->exe_file))
			return identify(inode, dentry);
	}
	return (struct qufs_program){};
}

static u64 current_cgroup_rcu(char *path, size_t size)
{
#ifdef CONFIG_CGROUPS
	struct cgroup *cgroup = task_dfl_cgroup(current);
	int length = path ? cgroup_path(cgroup, path, size) : 0;

	if (path && (length < 0 || length >= size))
		path[0] = '\0';
	return cgroup_id(cgroup);
#else
	return 0;
#endif
}

static void capture_program(struct qufs_program *program, char *path, size_t size)
{
	struct file *file = NULL;
	const char *start;

	*program = (struct qufs_program){};
	rcu_read_lock();
	if (current->mm)
		file = qufs_get_file_rcu(&current->mm->exe_file);
	rcu_read_unlock();
	if (!file)
		return;
	*program = identify(file_inode(file), file->f_path.dentry);
	start = d_path(&file->f_path, path, size);
	if (IS_ERR(start))
		path[0] = '\0';
	else
		memmove(path, start, strlen(start) + 1);
	fput(file);
}

void qufs_caller_capture(struct qufs_caller *caller, struct qufs_request_caller *wire)
{
	caller->uid = current_fsuid();
	caller->gid = current_fsgid();
	caller->groups = get_current_groups();
	capture_program(&caller->program, wire->program, sizeof(wire->program));
	rcu_read_lock();
	caller->cgroup = current_cgroup_rcu(wire->cgroup, sizeof(wire->cgroup));
	rcu_read_unlock();

	wire->uid = from_kuid(&init_user_ns, caller->uid);
	wire->gid = from_kgid(&init_user_ns, caller->gid);
	wire->pid = task_tgid_nr(current);
	wire->group_count = caller->groups->ngroups;
}

void qufs_caller_copy(struct qufs_caller *to, const struct qufs_caller *from)
{
	*to = *from;
	get_group_info(to->groups);
}

void qufs_caller_release(struct qufs_caller *caller)
{
	put_group_info(caller->groups);
}

static bool same_groups(const struct qufs_caller *caller, kgid_t gid, const struct group_info *list)
{
	const struct group_info *own = caller->groups;

	return gid_eq(caller->gid, gid) &&
	       (own == list || (own->ngroups == list->ngroups &&
				!memcmp(own->gid, list->gid, own->ngroups * sizeof(kgid_t))));
}

static bool same_program(const struct qufs_caller *caller, struct qufs_program program)
{
	return !memcmp(&caller->program, &program, sizeof(program));
}

bool qufs_callers_agree(const struct qufs_caller *a, const struct qufs_caller *b, u32 fields)
{
	return (!(fields & QUFS_FIELD_USER) || uid_eq(a->uid, b->uid)) &&
	       (!(fields & QUFS_FIELD_GROUPS) || same_groups(a, b->gid, b->groups)) &&
	       (!(fields & QUFS_FIELD_PROGRAM) || same_program(a, b->program)) &&
	       (!(fields & QUFS_FIELD_CGROUP) || a->cgroup == b->cgroup);
}

bool qufs_caller_agrees_beyond_user(const struct qufs_caller *caller, u32 fields)
{
	const struct cred *cred = current_cred();
	bool agrees;

	rcu_read_lock();
	agrees = (!(fields & QUFS_FIELD_GROUPS) ||
		  same_groups(caller, cred->fsgid, cred->group_info)) &&
		 (!(fields & QUFS_FIELD_PROGRAM) || same_program(caller, current_program_rcu())) &&
		 (!(fields & QUFS_FIELD_CGROUP) || caller->cgroup == current_cgroup_rcu(NULL, 0));
	rcu_read_unlock();
	return agrees;
}
