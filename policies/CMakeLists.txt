# SPDX-License-Identifier: GPL-2.0-only
add_subdirectory(redact)

pkg_check_modules(jpeg REQUIRED IMPORTED_TARGET libjpeg)

add_library(qufs_policy_common STATIC common/conditions.cpp common/settings.cpp)
target_include_directories(qufs_policy_common PUBLIC .)
target_link_libraries(qufs_policy_common PUBLIC qufs_io)

add_library(qufs_media STATIC media/audio.cpp media/probe.cpp media/transcode.cpp)
target_link_libraries(qufs_media PUBLIC qufs_policy_common)

qufs_add_policy(availability SOURCES availability.cpp LIBRARIES qufs_media)
qufs_add_policy(fidelity SOURCES fidelity.cpp media/jpeg.cpp
    LIBRARIES qufs_policy_common PkgConfig::jpeg)
qufs_add_policy(platform SOURCES platform.cpp media/profile.cpp LIBRARIES qufs_media)
qufs_add_policy(power SOURCES power.cpp LIBRARIES qufs_media)
qufs_add_policy(select SOURCES select.cpp select/table.cpp LIBRARIES qufs_policy_common)
qufs_add_policy(history SOURCES history.cpp LIBRARIES qufs_io)
qufs_add_policy(protect SOURCES protect.cpp LIBRARIES qufs_io)
qufs_add_policy(redact SOURCES redact.cpp LIBRARIES qufs_redact)

# Every exported symbol costs a lookup each time a worker starts.
foreach(name availability fidelity history platform power protect redact select)
    target_link_options(policy_${name} PRIVATE
        LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/exports.map)
endforeach()
