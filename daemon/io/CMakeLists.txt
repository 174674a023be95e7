# SPDX-License-Identifier: GPL-2.0-only
file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_library(qufs_io STATIC ${sources})
set_target_properties(qufs_io PROPERTIES POSITION_INDEPENDENT_CODE ON)
target_include_directories(qufs_io PUBLIC ${PROJECT_SOURCE_DIR}/daemon ${PROJECT_SOURCE_DIR}/uapi)
target_link_libraries(qufs_io PUBLIC fmt::fmt Threads::Threads)
