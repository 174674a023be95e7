# SPDX-License-Identifier: GPL-2.0-only
file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_library(qufs_spool STATIC ${sources})
target_link_libraries(qufs_spool PUBLIC qufs_disk)
