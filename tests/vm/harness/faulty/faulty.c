// SPDX-License-Identifier: GPL-2.0-only
/* Stands in for qufs, and commits the fault that is written to its parameter. */
#include <linux/delay.h>
#include <linux/module.h>
#include <linux/slab.h>

static void *lost;

static int fault_set(const char *fault, const struct kernel_param *parameter)
{
	int i;

	WARN_ON(sysfs_streq(fault, "warning"));
	if (sysfs_streq(fault, "report"))
		pr_warn("possible circular locking dependency\nwith a second line about locking\n");
	BUG_ON(sysfs_streq(fault, "oops"));
	if (sysfs_streq(fault, "hang"))
		ssleep(6);
	if (sysfs_streq(fault, "pin"))
		__module_get(THIS_MODULE);
	/* Several, since a stale copy of a pointer hides its object from kmemleak. */
	if (sysfs_streq(fault, "leak"))
		for (i = 0; i < 8; i++)
			WRITE_ONCE(lost, kmalloc(64, GFP_KERNEL));
	return 0;
}

static const struct kernel_param_ops fault_operations = { .set = fault_set };
module_param_cb(fault, &fault_operations, NULL, 0200);

MODULE_DESCRIPTION("Faults for the test harness to notice");
MODULE_LICENSE("GPL");
