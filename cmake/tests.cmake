# SPDX-License-Identifier: GPL-2.0-only
# Test programs. The runners find them by where they are built: tests/unit/NAME_test runs on the
# host and tests/vm/NAME_test in the guest.

find_package(Catch2 2.13 REQUIRED)

# Catch2's assertions take several times longer to compile when optimised, and gain nothing.
add_library(qufs_test_main OBJECT tests/main.cpp tests/testing.cpp)
target_link_libraries(qufs_test_main PUBLIC Catch2::Catch2 fmt::fmt Threads::Threads)
target_compile_options(qufs_test_main PUBLIC -O0)
target_include_directories(qufs_test_main PUBLIC ${PROJECT_SOURCE_DIR}/tests)

qufs_add_headers(qufs_test_headers <random> <catch2/catch.hpp>)
target_compile_options(qufs_test_headers PRIVATE -O0)

add_custom_target(unit_tests)
add_custom_target(vm_tests)

function(qufs_add_test_program kind name)
    cmake_parse_arguments(PARSE_ARGV 2 arg "" "" "SOURCES;LIBRARIES;DEPENDS")
    set(target ${kind}_${name})
    add_executable(${target} ${arg_SOURCES})
    target_link_libraries(${target} PRIVATE qufs_test_main ${arg_LIBRARIES})
    target_precompile_headers(${target} REUSE_FROM qufs_test_headers)
    set_target_properties(${target} PROPERTIES
        OUTPUT_NAME ${name}_test RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/${kind})
    add_dependencies(${kind}_tests ${target})
    if(arg_DEPENDS)
        add_dependencies(${target} ${arg_DEPENDS})
    endif()
endfunction()

# qufs_add_unit_test(NAME SOURCES ... [LIBRARIES ...] [DEPENDS target...]): the target unit_NAME.
function(qufs_add_unit_test name)
    qufs_add_test_program(unit ${name} ${ARGN})
endfunction()

# qufs_add_guest_test(NAME SOURCES ... [LIBRARIES ...] [DEPENDS target...]): the target vm_NAME.
function(qufs_add_guest_test name)
    qufs_add_test_program(vm ${name} ${ARGN})
    target_link_libraries(vm_${name} PRIVATE qufs_vm_support)
endfunction()
