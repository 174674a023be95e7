# SPDX-License-Identifier: GPL-2.0-only
file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_library(qufs_content STATIC ${sources})
target_link_libraries(qufs_content PUBLIC qufs_spool qufs_store)
