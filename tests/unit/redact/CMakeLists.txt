# SPDX-License-Identifier: GPL-2.0-only
pkg_check_modules(redact_readers REQUIRED IMPORTED_TARGET pugixml tomlplusplus yaml-0.1)
find_package(nlohmann_json REQUIRED)
find_library(RAPIDCHECK_LIBRARY rapidcheck REQUIRED)

qufs_add_unit_test(redact
    SOURCES formats.cpp properties.cpp refusals.cpp support.cpp
    LIBRARIES qufs_redact PkgConfig::redact_readers nlohmann_json::nlohmann_json
        ${RAPIDCHECK_LIBRARY})
