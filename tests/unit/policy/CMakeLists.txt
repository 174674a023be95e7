# SPDX-License-Identifier: GPL-2.0-only
qufs_add_unit_test(policy
    SOURCES cache_test.cpp engine_test.cpp fixture.cpp media_test.cpp policies_test.cpp
            sandbox_test.cpp
    LIBRARIES qufs_policy qufs_test_media
    DEPENDS policy_availability policy_fidelity policy_platform policy_power policy_redact policy_select
            policy_cases policy_elder policy_faulty policy_probe policy_ranged)
