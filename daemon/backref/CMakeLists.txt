# SPDX-License-Identifier: GPL-2.0-only
file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_library(qufs_backref STATIC ${sources})
target_link_libraries(qufs_backref PUBLIC qufs_disk)
