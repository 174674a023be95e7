# SPDX-License-Identifier: GPL-2.0-only
pkg_check_modules(media_jpeg REQUIRED IMPORTED_TARGET libjpeg)

set(samples ${PROJECT_BINARY_DIR}/tests/samples)
add_custom_command(OUTPUT ${samples}/ready
    COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/encode-samples ${samples}
    DEPENDS encode-samples)
add_custom_target(media_samples DEPENDS ${samples}/ready)

add_library(qufs_test_media STATIC pictures.cpp)
target_include_directories(qufs_test_media PUBLIC ..)
target_link_libraries(qufs_test_media PRIVATE PkgConfig::media_jpeg)
add_dependencies(qufs_test_media media_samples)
