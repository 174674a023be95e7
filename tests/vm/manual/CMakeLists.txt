# SPDX-License-Identifier: GPL-2.0-only
qufs_add_guest_test(manual SOURCES manual_test.cpp)
