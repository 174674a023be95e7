# SPDX-License-Identifier: GPL-2.0-only
add_library(qufs_service STATIC
    access.cpp archive.cpp cache_commands.cpp censor.cpp commands.cpp config.cpp exclusion.cpp
    explain_command.cpp fetcher.cpp gate.cpp heartbeat.cpp history_commands.cpp keeper.cpp parts.cpp
    permission.cpp prefetch.cpp rule_commands.cpp sector_commands.cpp served.cpp service.cpp
    setting_commands.cpp sources.cpp status_command.cpp view_word.cpp)
target_link_libraries(qufs_service PUBLIC qufs_context qufs_history qufs_policy qufs_rules
    qufs_sectors)
