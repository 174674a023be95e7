# SPDX-License-Identifier: GPL-2.0-only
qufs_add_guest_test(compatibility SOURCES fixtures_test.cpp ../integrity/support.cpp)
