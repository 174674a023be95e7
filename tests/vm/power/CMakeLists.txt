# SPDX-License-Identifier: GPL-2.0-only
add_library(qufs_power STATIC audit.cpp disk.cpp ledger.cpp workload.cpp)
target_link_libraries(qufs_power PUBLIC qufs_vm_support)
target_compile_options(qufs_power PRIVATE -O0)

qufs_add_guest_test(power SOURCES power_test.cpp LIBRARIES qufs_power)
