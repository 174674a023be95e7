# SPDX-License-Identifier: GPL-2.0-only
# The kinds of thing that qufs installs. The build directory mirrors the install layout, so that
# programs find their siblings in the same way in both.

# Everything that is installed, and nothing else.
add_custom_target(product)
add_custom_target(test_policies ALL)

# qufs_add_folders(GLOB...): adds each matching folder that has a CMakeLists.txt, unless its parent
# has added it.
function(qufs_add_folders)
    foreach(pattern IN LISTS ARGN)
        file(GLOB lists CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/${pattern}/CMakeLists.txt)
        foreach(list IN LISTS lists)
            cmake_path(GET list PARENT_PATH folder)
            cmake_path(GET folder PARENT_PATH parent)
            set(added "")
            if(EXISTS ${parent}/CMakeLists.txt)
                get_directory_property(added DIRECTORY ${parent} SUBDIRECTORIES)
            endif()
            if(NOT folder IN_LIST added)
                add_subdirectory(${folder})
            endif()
        endforeach()
    endforeach()
endfunction()

# qufs_add_program(NAME DESTINATION bin|sbin|lib/qufs SOURCES ... [LIBRARIES ...])
function(qufs_add_program name)
    cmake_parse_arguments(PARSE_ARGV 1 arg "" DESTINATION "SOURCES;LIBRARIES")
    add_executable(${name} ${arg_SOURCES})
    target_link_libraries(${name} PRIVATE ${arg_LIBRARIES})
    set_target_properties(${name} PROPERTIES
        RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/${arg_DESTINATION})
    add_dependencies(product ${name})
endfunction()

# qufs_add_policy(NAME [TEST_ONLY] SOURCES ... [LIBRARIES ...]): the target policy_NAME, which is
# lib/qufs/policies/NAME.so. A TEST_ONLY policy is tests/policies/NAME.so: the VM harness installs
# it beside the others, and `make install` does not.
function(qufs_add_policy name)
    cmake_parse_arguments(PARSE_ARGV 1 arg TEST_ONLY "" "SOURCES;LIBRARIES")
    add_library(policy_${name} MODULE ${arg_SOURCES})
    target_link_libraries(policy_${name} PRIVATE ${arg_LIBRARIES})
    if(arg_TEST_ONLY)
        set(folder tests/policies)
        add_dependencies(test_policies policy_${name})
    else()
        set(folder lib/qufs/policies)
        add_dependencies(product policy_${name})
    endif()
    set_target_properties(policy_${name} PROPERTIES
        PREFIX "" OUTPUT_NAME ${name} LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/${folder})
endfunction()
