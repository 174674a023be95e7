# SPDX-License-Identifier: GPL-2.0-only
qufs_add_unit_test(cli
    SOURCES operation_test.cpp restorer_test.cpp time_test.cpp trace_test.cpp usage_test.cpp
        ../daemon/support.cpp
    LIBRARIES qufs_cli qufs_state
    DEPENDS documents)
