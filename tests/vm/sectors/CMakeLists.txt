# SPDX-License-Identifier: GPL-2.0-only
qufs_add_guest_test(sectors SOURCES support.cpp trace_test.cpp who_owns_test.cpp)
