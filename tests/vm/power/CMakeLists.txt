# SPDX-License-Identifier: GPL-2.0-only
qufs_add_guest_test(power SOURCES audit.cpp ledger.cpp power_test.cpp workload.cpp)
