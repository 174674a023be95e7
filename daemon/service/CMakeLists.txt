# SPDX-License-Identifier: GPL-2.0-only
add_library(qufs_service STATIC
    access.cpp commands.cpp config.cpp explain_command.cpp heartbeat.cpp parts.cpp prefetch.cpp
    rule_commands.cpp service.cpp setting_commands.cpp sources.cpp status_command.cpp)
target_link_libraries(qufs_service PUBLIC qufs_context qufs_policy qufs_rules)
