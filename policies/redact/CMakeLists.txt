# SPDX-License-Identifier: GPL-2.0-only
pkg_check_modules(redact_libraries REQUIRED IMPORTED_TARGET pugixml re2 tomlplusplus yaml-0.1 zlib)
find_package(nlohmann_json REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS *.cpp formats/*.cpp)
add_library(qufs_redact STATIC ${sources})
set_target_properties(qufs_redact PROPERTIES POSITION_INDEPENDENT_CODE ON)
target_include_directories(qufs_redact PUBLIC ${PROJECT_SOURCE_DIR}/policies)
target_link_libraries(qufs_redact
    PUBLIC qufs_io
    PRIVATE PkgConfig::redact_libraries nlohmann_json::nlohmann_json)
# RE2 adds -pthread, which the shared headers were compiled without.
set_target_properties(qufs_redact PROPERTIES DISABLE_PRECOMPILE_HEADERS ON)
