# SPDX-License-Identifier: GPL-2.0-only
# Objects, so that blind_checksum.cpp takes the place of the library's checksum.
add_library(qufs_fuzz_targets OBJECT
    blind_checksum.cpp disks.cpp messages.cpp records.cpp redactors.cpp targets.cpp texts.cpp)
target_link_libraries(qufs_fuzz_targets PUBLIC qufs_simulation qufs_freelog qufs_service qufs_redact)
target_compile_options(qufs_fuzz_targets PRIVATE $<$<NOT:$<BOOL:${QUFS_FUZZ}>>:-O0>)

if(QUFS_FUZZ)
    add_executable(qufs-fuzz libfuzzer.cpp)
    target_link_libraries(qufs-fuzz PRIVATE qufs_fuzz_targets)
    target_link_options(qufs-fuzz PRIVATE -fsanitize=fuzzer)
else()
    add_library(qufs_fuzz_entry OBJECT libfuzzer.cpp)  # for the compiler's and the linter's checks
    target_link_libraries(qufs_fuzz_entry PRIVATE qufs_simulation)
    qufs_add_unit_test(fuzz SOURCES seeded_test.cpp LIBRARIES qufs_fuzz_targets)
endif()
