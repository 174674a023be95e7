# SPDX-License-Identifier: GPL-2.0-only
qufs_add_guest_test(programs SOURCES everyday_test.cpp load_test.cpp LIBRARIES qufs_differential)
