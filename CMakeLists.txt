# SPDX-License-Identifier: GPL-2.0-only
# The C++ half of the build; the Makefile drives it, and Kbuild for the module.
cmake_minimum_required(VERSION 3.25)
project(qufs VERSION 0.1.0 LANGUAGES C CXX)

option(QUFS_SANITIZE "Build with AddressSanitizer and UndefinedBehaviorSanitizer" OFF)
option(QUFS_FUZZ "With QUFS_SANITIZE and clang, build for libFuzzer" OFF)
option(QUFS_TESTS "Build the tests and benchmarks" ON)

include(cmake/toolchain.cmake)
include(cmake/targets.cmake)
include(cmake/headers.cmake)

find_package(PkgConfig REQUIRED)
find_package(Threads REQUIRED)
find_package(fmt REQUIRED)

include_directories(uapi daemon)

qufs_add_folders(daemon daemon/* policies policies/*)
if(QUFS_TESTS)
    include(cmake/tests.cmake)
    qufs_add_folders(tests/media tests/policies tests/simulation tests/unit/* tests/fuzz)
    if(NOT QUFS_SANITIZE)
        qufs_add_folders(tests/vm/* tests/bench)
    endif()
endif()

qufs_add_headers(qufs_headers)
qufs_share_headers(qufs_headers ${PROJECT_SOURCE_DIR})
