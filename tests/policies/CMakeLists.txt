# SPDX-License-Identifier: GPL-2.0-only
foreach(name cases faulty probe ranged)
    qufs_add_policy(${name} TEST_ONLY SOURCES ${name}.cpp)
endforeach()
qufs_add_policy(elder TEST_ONLY SOURCES elder.c)
