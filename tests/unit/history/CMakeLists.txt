# SPDX-License-Identifier: GPL-2.0-only
file(GLOB sources CONFIGURE_DEPENDS *.cpp)
qufs_add_unit_test(history SOURCES ${sources} LIBRARIES qufs_simulation qufs_synced_files)
