# SPDX-License-Identifier: GPL-2.0-only
add_library(qufs_reclaim STATIC activity.cpp pacer.cpp)
target_link_libraries(qufs_reclaim PUBLIC qufs_io)
