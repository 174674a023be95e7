# SPDX-License-Identifier: GPL-2.0-only
pkg_check_modules(netlink REQUIRED IMPORTED_TARGET libnl-genl-3.0)

add_library(qufs_netlink STATIC netlink.cpp)
target_link_libraries(qufs_netlink PUBLIC qufs_io PRIVATE PkgConfig::netlink)

add_library(qufs_channel STATIC channel.cpp pool.cpp)
target_link_libraries(qufs_channel PUBLIC qufs_service)
