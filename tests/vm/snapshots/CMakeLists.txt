# SPDX-License-Identifier: GPL-2.0-only
qufs_add_guest_test(snapshots
    SOURCES clone_test.cpp crash_test.cpp snapshot_test.cpp store_test.cpp support.cpp
    LIBRARIES qufs_mount_options)
