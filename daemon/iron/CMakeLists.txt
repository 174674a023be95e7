# SPDX-License-Identifier: GPL-2.0-only
pkg_check_modules(isal REQUIRED IMPORTED_TARGET libisal)
add_library(qufs_iron STATIC code.cpp guarded_disk.cpp handler.cpp parity.cpp segment.cpp)
target_link_libraries(qufs_iron PUBLIC qufs_disk PRIVATE PkgConfig::isal)
