# SPDX-License-Identifier: GPL-2.0-only
qufs_add_guest_test(mounting SOURCES mounting_test.cpp systemd_test.cpp LIBRARIES qufs_io)
