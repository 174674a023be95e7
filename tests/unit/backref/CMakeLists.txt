# SPDX-License-Identifier: GPL-2.0-only
file(GLOB sources CONFIGURE_DEPENDS *.cpp)
qufs_add_unit_test(backref SOURCES ${sources} LIBRARIES qufs_backref qufs_simulated_disk)
