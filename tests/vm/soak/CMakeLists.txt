# SPDX-License-Identifier: GPL-2.0-only
qufs_add_guest_test(soak
    SOURCES administrator.cpp scene.cpp soak_test.cpp users.cpp ../integrity/support.cpp
    LIBRARIES qufs_differential qufs_power)
