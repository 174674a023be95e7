# SPDX-License-Identifier: GPL-2.0-only
qufs_add_guest_test(faults
    SOURCES drafts_test.cpp history_test.cpp sweep.cpp lifecycle_test.cpp operations_test.cpp
        seals_test.cpp
    LIBRARIES qufs_test_media)
