# SPDX-License-Identifier: GPL-2.0-only
qufs_add_guest_test(remote
    SOURCES cache_test.cpp clients_test.cpp fidelity_test.cpp link_test.cpp site.cpp transcode_test.cpp
    LIBRARIES qufs_test_media)
