# SPDX-License-Identifier: GPL-2.0-only
qufs_add_unit_test(daemon
    SOURCES cli_test.cpp context_test.cpp events_test.cpp io_test.cpp narrowing_test.cpp
        pacing_test.cpp rules_test.cpp service_test.cpp support.cpp
    LIBRARIES qufs_cli qufs_mount qufs_service
    DEPENDS qufs-worker policy_redact)
