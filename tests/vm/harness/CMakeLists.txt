# SPDX-License-Identifier: GPL-2.0-only
qufs_add_guest_test(harness SOURCES fixtures_test.cpp failures_test.cpp)
