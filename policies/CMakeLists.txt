# SPDX-License-Identifier: GPL-2.0-only
add_subdirectory(redact)

qufs_add_policy(select SOURCES select.cpp select/table.cpp LIBRARIES qufs_io)
qufs_add_policy(history SOURCES history.cpp LIBRARIES qufs_io)
qufs_add_policy(redact SOURCES redact.cpp LIBRARIES qufs_redact)

# Every exported symbol costs a lookup each time a worker starts.
foreach(target policy_select policy_history policy_redact)
    target_link_options(${target} PRIVATE
        LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/exports.map)
endforeach()
