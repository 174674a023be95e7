# SPDX-License-Identifier: GPL-2.0-only
qufs_add_guest_test(history_access
    SOURCES access_test.cpp settings_test.cpp site.cpp LIBRARIES qufs_cli)
