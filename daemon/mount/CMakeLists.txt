# SPDX-License-Identifier: GPL-2.0-only
pkg_check_modules(systemd REQUIRED IMPORTED_TARGET libsystemd)

add_library(qufs_mount_options STATIC clone_mounts.cpp options.cpp)
target_link_libraries(qufs_mount_options PUBLIC qufs_io)

add_library(qufs_mount STATIC beneath.cpp isolate.cpp launch.cpp mount.cpp)
target_link_libraries(qufs_mount PUBLIC qufs_mount_options PRIVATE qufs_netlink qufs_state PkgConfig::systemd)

qufs_add_program(mount.qufs DESTINATION sbin SOURCES main.cpp LIBRARIES qufs_mount)
qufs_add_program(umount.qufs DESTINATION sbin SOURCES unmount.cpp LIBRARIES qufs_mount_options)
