# SPDX-License-Identifier: GPL-2.0-only
file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_library(qufs_sectors STATIC ${sources})
target_link_libraries(qufs_sectors PUBLIC qufs_backref qufs_state)
