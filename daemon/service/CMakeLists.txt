# SPDX-License-Identifier: GPL-2.0-only
file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_library(qufs_service STATIC ${sources})
target_link_libraries(qufs_service PUBLIC qufs_context qufs_history qufs_integrity qufs_policy qufs_reclaim
    qufs_rules qufs_sectors)
