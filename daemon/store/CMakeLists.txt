# SPDX-License-Identifier: GPL-2.0-only
pkg_check_modules(store_libraries REQUIRED IMPORTED_TARGET libcrypto libzstd)

file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_library(qufs_store STATIC ${sources})
target_link_libraries(qufs_store PUBLIC qufs_disk PRIVATE PkgConfig::store_libraries)
