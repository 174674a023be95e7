# SPDX-License-Identifier: GPL-2.0-only
qufs_add_unit_test(iron
    SOURCES faulty_disk.cpp files_test.cpp fingerprint.cpp history_test.cpp seal_test.cpp
    LIBRARIES qufs_simulation qufs_freelog qufs_integrity)
target_compile_definitions(unit_iron PRIVATE QUFS_SOURCE_DIRECTORY="${PROJECT_SOURCE_DIR}")
