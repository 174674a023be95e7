# SPDX-License-Identifier: GPL-2.0-only
find_package(fmt REQUIRED)
find_package(Threads REQUIRED)

add_subdirectory(io)
if(EXISTS ${CMAKE_CURRENT_SOURCE_DIR}/policy/CMakeLists.txt)
  add_subdirectory(policy)
endif()
