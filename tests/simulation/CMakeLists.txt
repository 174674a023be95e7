# SPDX-License-Identifier: GPL-2.0-only
add_library(qufs_simulated_disk STATIC simulated_disk.cpp)
target_include_directories(qufs_simulated_disk PUBLIC ${PROJECT_SOURCE_DIR}/tests)
target_link_libraries(qufs_simulated_disk PUBLIC qufs_disk)

add_library(qufs_simulation STATIC
    simulated_lower.cpp simulated_machine.cpp simulated_module.cpp spool_writer.cpp)
target_link_libraries(qufs_simulation PUBLIC qufs_simulated_disk qufs_history)

add_library(qufs_synced_files OBJECT synced_files.cpp)
target_link_libraries(qufs_synced_files PUBLIC qufs_simulated_disk)
