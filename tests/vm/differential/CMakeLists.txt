# SPDX-License-Identifier: GPL-2.0-only
pkg_check_modules(liburing REQUIRED IMPORTED_TARGET liburing)

add_library(qufs_differential STATIC
    async_io.cpp attribute_operations.cpp call.cpp data_operations.cpp name_operations.cpp
    physical_operations.cpp record.cpp tester.cpp tree.cpp worker.cpp)
target_link_libraries(qufs_differential PRIVATE PkgConfig::liburing Threads::Threads)

qufs_add_guest_test(differential
    SOURCES differential_test.cpp history_test.cpp memory.cpp LIBRARIES qufs_differential)
