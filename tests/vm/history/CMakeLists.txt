# SPDX-License-Identifier: GPL-2.0-only
find_package(nlohmann_json 3 REQUIRED)

qufs_add_guest_test(history
    SOURCES contents_test.cpp durability_test.cpp hardship_test.cpp names_test.cpp
            open_files_test.cpp served_test.cpp ways.cpp
    LIBRARIES qufs_differential nlohmann_json::nlohmann_json)
