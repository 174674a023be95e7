# SPDX-License-Identifier: GPL-2.0-only
qufs_add_guest_test(views
    SOURCES
        site.cpp
        concurrency_test.cpp
        context_test.cpp
        daemon_test.cpp
        edits_test.cpp
        formats_test.cpp
        freshness_test.cpp
        explicit_test.cpp
        guards_test.cpp
        mistakes_test.cpp
        mounts_test.cpp
        reports_test.cpp
        rules_test.cpp
        sandbox_test.cpp
        scale_test.cpp
        views_test.cpp
    LIBRARIES qufs_io)
