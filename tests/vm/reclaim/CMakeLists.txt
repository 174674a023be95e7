# SPDX-License-Identifier: GPL-2.0-only
qufs_add_guest_test(reclaim SOURCES deferral_test.cpp pressure_test.cpp support.cpp)
