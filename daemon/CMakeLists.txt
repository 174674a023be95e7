# SPDX-License-Identifier: GPL-2.0-only
# The top folder adds the folders beneath this one.
pkg_check_modules(systemd REQUIRED IMPORTED_TARGET libsystemd)
qufs_add_program(qufsd DESTINATION sbin SOURCES main.cpp
    LIBRARIES qufs_channel qufs_mount qufs_netlink PkgConfig::systemd)
