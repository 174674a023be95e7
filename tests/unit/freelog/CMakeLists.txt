# SPDX-License-Identifier: GPL-2.0-only
file(GLOB sources CONFIGURE_DEPENDS *.cpp)
qufs_add_unit_test(freelog SOURCES ${sources} LIBRARIES qufs_freelog qufs_simulated_disk)
