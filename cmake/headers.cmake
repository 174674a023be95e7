# SPDX-License-Identifier: GPL-2.0-only
# Precompiled headers of the libraries that most files use, which save a third of a build. One
# serves only targets with exactly its compiler options.

# qufs_add_headers(NAME [HEADER...]): a target that precompiles the usual headers and these.
function(qufs_add_headers name)
    file(CONFIGURE OUTPUT ${name}.cxx CONTENT "")
    add_library(${name} OBJECT ${PROJECT_BINARY_DIR}/${name}.cxx)
    target_link_libraries(${name} PRIVATE fmt::fmt)
    target_precompile_headers(${name} PRIVATE
        <algorithm> <array> <atomic> <chrono> <condition_variable> <deque> <filesystem>
        <functional> <map> <memory> <mutex> <optional> <set> <span> <string> <thread>
        <unordered_map> <vector> <fmt/format.h> ${ARGN})
endfunction()

# qufs_share_headers(NAME FOLDER): gives them to each library and program from that folder down,
# unless it has options of its own or is a test.
function(qufs_share_headers name folder)
    get_directory_property(usual COMPILE_OPTIONS)
    get_directory_property(targets DIRECTORY ${folder} BUILDSYSTEM_TARGETS)
    foreach(target IN LISTS targets)
        get_target_property(type ${target} TYPE)
        get_target_property(options ${target} COMPILE_OPTIONS)
        get_target_property(libraries ${target} LINK_LIBRARIES)
        if(type MATCHES "STATIC_LIBRARY|EXECUTABLE" AND options STREQUAL usual
           AND NOT qufs_test_main IN_LIST libraries)
            target_link_libraries(${target} PRIVATE fmt::fmt)
            target_precompile_headers(${target} REUSE_FROM ${name})
        endif()
    endforeach()
    get_directory_property(children DIRECTORY ${folder} SUBDIRECTORIES)
    foreach(child IN LISTS children)
        qufs_share_headers(${name} ${child})
    endforeach()
endfunction()
