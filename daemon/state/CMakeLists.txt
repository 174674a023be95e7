# SPDX-License-Identifier: GPL-2.0-only
pkg_check_modules(crypto REQUIRED IMPORTED_TARGET libcrypto)

add_library(qufs_state STATIC dictionary.cpp directory.cpp place.cpp)
target_link_libraries(qufs_state PUBLIC qufs_io PRIVATE PkgConfig::crypto)
