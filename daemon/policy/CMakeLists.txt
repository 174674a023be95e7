# SPDX-License-Identifier: GPL-2.0-only
pkg_check_modules(seccomp REQUIRED IMPORTED_TARGET libseccomp)
pkg_check_modules(crypto REQUIRED IMPORTED_TARGET libcrypto)
pkg_check_modules(toml REQUIRED IMPORTED_TARGET tomlplusplus)

add_library(qufs_policy_protocol STATIC protocol.cpp)
target_link_libraries(qufs_policy_protocol PUBLIC qufs_io)

qufs_add_program(qufs-worker DESTINATION lib/qufs
    SOURCES worker/call.cpp worker/channel.cpp worker/host.cpp worker/jail.cpp worker/main.cpp
    worker/sandbox.cpp
    LIBRARIES qufs_policy_protocol PkgConfig::seccomp ${CMAKE_DL_LIBS})

add_library(qufs_policy STATIC
    answer.cpp binding.cpp cache.cpp cache_index.cpp copies.cpp digest.cpp engine.cpp failures.cpp
    file_state.cpp generator.cpp inquiry.cpp manifest.cpp plugin.cpp process.cpp references.cpp
    runner.cpp shared.cpp stocking.cpp subject.cpp)
target_link_libraries(qufs_policy
    PUBLIC qufs_policy_protocol
    PRIVATE PkgConfig::crypto PkgConfig::seccomp PkgConfig::toml)
add_dependencies(qufs_policy qufs-worker)
