# SPDX-License-Identifier: GPL-2.0-only
file(GLOB sources CONFIGURE_DEPENDS *.cpp)
list(FILTER sources EXCLUDE REGEX "/(checksum|database|disk)[^/]*$")
add_library(qufs_io STATIC ${sources})
set_target_properties(qufs_io PROPERTIES POSITION_INDEPENDENT_CODE ON)
target_include_directories(qufs_io PUBLIC ${PROJECT_SOURCE_DIR}/daemon ${PROJECT_SOURCE_DIR}/uapi)
target_link_libraries(qufs_io PUBLIC fmt::fmt Threads::Threads)

# Apart, so that only its users need these libraries.
pkg_check_modules(disk_libraries REQUIRED IMPORTED_TARGET libisal liburing sqlite3)
add_library(qufs_disk STATIC
    checksum.cpp database.cpp database_files.cpp database_pages.cpp disk.cpp disk_ring.cpp)
target_link_libraries(qufs_disk PUBLIC qufs_io PRIVATE PkgConfig::disk_libraries)
