# SPDX-License-Identifier: GPL-2.0-only
add_library(qufs_freelog STATIC free_log.cpp)
target_link_libraries(qufs_freelog PUBLIC qufs_backref qufs_store)
