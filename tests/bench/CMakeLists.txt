# SPDX-License-Identifier: GPL-2.0-only
find_package(nlohmann_json 3 REQUIRED)
pkg_check_modules(peers REQUIRED IMPORTED_TARGET sqlite3)
find_library(rocksdb rocksdb REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_executable(qufs-bench EXCLUDE_FROM_ALL ${sources})
target_link_libraries(qufs-bench PRIVATE
    qufs_backref qufs_integrity qufs_simulation qufs_store qufs_test_media qufs_vm_support
    nlohmann_json::nlohmann_json PkgConfig::peers ${rocksdb})
set_target_properties(qufs-bench PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
