# SPDX-License-Identifier: GPL-2.0-only
qufs_add_guest_test(faults SOURCES history_test.cpp sweep.cpp lifecycle_test.cpp operations_test.cpp)
