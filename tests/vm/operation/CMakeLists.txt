# SPDX-License-Identifier: GPL-2.0-only
qufs_add_guest_test(operation
    SOURCES access_test.cpp malformed_test.cpp watching_test.cpp follower.cpp raw_netlink.cpp)
