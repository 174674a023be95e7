# SPDX-License-Identifier: GPL-2.0-only
qufs_add_guest_test(vfs
    SOURCES attributes_test.cpp io_test.cpp locks_test.cpp lower_changes_test.cpp
            mmap_test.cpp mount_test.cpp names_test.cpp overlay_test.cpp
    LIBRARIES qufs_differential)
