# SPDX-License-Identifier: GPL-2.0-only
qufs_add_guest_test(history_commands
    SOURCES offline_test.cpp restore_test.cpp saves_test.cpp undelete_test.cpp workspace.cpp
    LIBRARIES qufs_cli qufs_differential qufs_store)
