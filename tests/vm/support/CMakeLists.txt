# SPDX-License-Identifier: GPL-2.0-only
pkg_check_modules(support_genl REQUIRED IMPORTED_TARGET libnl-genl-3.0)
find_package(nlohmann_json 3 REQUIRED)

add_library(qufs_vm_support STATIC
    files.cpp io.cpp lower.cpp module_status.cpp mount.cpp nfs.cpp past.cpp picture.cpp
    process.cpp report.cpp stopped.cpp tear_down.cpp user.cpp verdict.cpp)
target_include_directories(qufs_vm_support PUBLIC .. ../..)
target_link_libraries(qufs_vm_support
    PUBLIC qufs_io Catch2::Catch2 PRIVATE PkgConfig::support_genl nlohmann_json::nlohmann_json)
target_compile_options(qufs_vm_support PRIVATE -O1)
