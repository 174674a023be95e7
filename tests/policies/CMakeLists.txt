# SPDX-License-Identifier: GPL-2.0-only
foreach(name cases faulty probe ranged)
    qufs_add_policy(${name} TEST_ONLY SOURCES ${name}.cpp)
endforeach()
qufs_add_policy(elder TEST_ONLY SOURCES elder.c)

set(example ${PROJECT_BINARY_DIR}/tests/policies/preview.so)
add_custom_command(OUTPUT ${example}
    COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/build-from-guide ${example}
    DEPENDS build-from-guide ${PROJECT_SOURCE_DIR}/docs/writing-a-policy.md
            ${PROJECT_SOURCE_DIR}/uapi/qufs/policy.h ${PROJECT_SOURCE_DIR}/uapi/qufs/policy.hpp)
add_custom_target(policy_preview DEPENDS ${example})
add_dependencies(test_policies policy_preview)
