# SPDX-License-Identifier: GPL-2.0-only
qufs_add_guest_test(integrity SOURCES edits_test.cpp repair_test.cpp scrub_test.cpp support.cpp)
