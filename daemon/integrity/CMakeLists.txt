# SPDX-License-Identifier: GPL-2.0-only
add_library(qufs_integrity STATIC
    mender.cpp remap.cpp seal.cpp sealer.cpp seals.cpp scrubber.cpp throttle.cpp walker.cpp)
target_link_libraries(qufs_integrity PUBLIC qufs_iron qufs_reclaim)
