# SPDX-License-Identifier: GPL-2.0-only
find_package(CLI11 REQUIRED)

add_library(qufs_cli STATIC
    client.cpp container.cpp explain.cpp render.cpp rule.cpp run.cpp settings.cpp status.cpp
    table.cpp wrap.cpp)
target_link_libraries(qufs_cli PUBLIC qufs_io
    PRIVATE CLI11::CLI11 qufs_mount_options qufs_netlink qufs_policy qufs_rules)
set_source_files_properties(run.cpp PROPERTIES COMPILE_DEFINITIONS QUFS_VERSION="${PROJECT_VERSION}")

qufs_add_program(qufs DESTINATION bin SOURCES main.cpp LIBRARIES qufs_cli)
