# SPDX-License-Identifier: GPL-2.0-only
find_package(nlohmann_json 3 REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_executable(qufs-bench ${sources})
target_link_libraries(qufs-bench PRIVATE
    qufs_simulation qufs_store qufs_test_media qufs_vm_support nlohmann_json::nlohmann_json)
set_target_properties(qufs-bench PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
