# SPDX-License-Identifier: GPL-2.0-only
add_library(qufs_rules STATIC book.cpp moves.cpp rule_set.cpp)
target_link_libraries(qufs_rules PUBLIC qufs_state)
