# SPDX-License-Identifier: GPL-2.0-only
add_library(qufs_context STATIC
    accounts.cpp fields.cpp link.cpp location.cpp monitor.cpp quantity.cpp remote.cpp
    sensors.cpp watcher.cpp)
target_link_libraries(qufs_context PUBLIC qufs_io)
