// SPDX-License-Identifier: GPL-2.0-only
#include "mount.h"

#include <linux/module.h>
#include <net/genetlink.h>

#include "channel/netlink.h"
#include "channel/upcall.h"
#include "vfs/dentry.h"
#include "vfs/inode.h"

#define CREATE_TRACE_POINTS
#include "trace.h"

static int __init qufs_init(void)
{
	int error = qufs_inodes_init();

	if (error)
		return error;
	error = qufs_dentries_init();
	if (error)
		goto exit_inodes;
	error = qufs_device_init();
	if (error)
		goto exit_dentries;
	error = qufs_netlink_init();
	if (error)
		goto exit_device;
	error = register_filesystem(&qufs_type);
	if (!error)
		return 0;

	qufs_netlink_exit();
exit_device:
	qufs_device_exit();
exit_dentries:
	qufs_dentries_exit();
exit_inodes:
	qufs_inodes_exit();
	return error;
}

static void __exit qufs_exit(void)
{
	unregister_filesystem(&qufs_type);
	qufs_netlink_exit();
	qufs_device_exit();
	rcu_barrier();
	qufs_dentries_exit();
	qufs_inodes_exit();
}

module_init(qufs_init);
module_exit(qufs_exit);

MODULE_DESCRIPTION("Stackable file system that shows each caller the right representation");
MODULE_LICENSE("GPL");
MODULE_ALIAS_FS("qufs");
MODULE_ALIAS_GENL_FAMILY(QUFS_GENL_NAME);
