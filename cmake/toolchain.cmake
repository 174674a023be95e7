# SPDX-License-Identifier: GPL-2.0-only
# Language level, warnings, sanitizers, and the tools that speed up a build where they exist.

set(CMAKE_C_STANDARD 11)
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

# Programs get -fPIC too, so that they share the libraries' precompiled headers.
add_compile_options(-Wall -Wextra -Werror -pipe -fPIC -fstack-protector-strong)
# GCC collects its garbage only beyond 512 MiB.
add_compile_options($<$<CXX_COMPILER_ID:GNU>:--param=ggc-min-heapsize=524288>)
# GCC's std::stable_sort calls what GCC's library deprecates, and clang reports that at each use.
# The GCC build of the same code keeps this warning.
add_compile_options($<$<CXX_COMPILER_ID:Clang>:-Wno-deprecated-declarations>)
add_link_options(LINKER:-z,relro LINKER:-z,now)

if(QUFS_SANITIZE)
    add_compile_definitions(QUFS_SANITIZE _GLIBCXX_ASSERTIONS)
    add_compile_options(-O0 -g1 -fsanitize=address,undefined -fno-sanitize-recover=all)
    add_link_options(-fsanitize=address,undefined)
    if(QUFS_FUZZ)
        add_compile_options(-O1 -fsanitize=fuzzer-no-link)
    endif()
elseif(NOT CMAKE_BUILD_TYPE)
    add_compile_definitions(_GLIBCXX_ASSERTIONS)
    # GCC 12 reports overlaps that do not exist inside std::string at -O2 (GCC bug 105329).
    add_compile_options(-O2 $<$<CXX_COMPILER_ID:GNU>:-Wno-restrict>)
endif()

# Paths relative to the checkout let all checkouts on a machine share one cache. The sloppiness
# is what ccache needs for precompiled headers.
find_program(QUFS_CCACHE ccache)
if(QUFS_CCACHE)
    foreach(language C CXX)
        set(CMAKE_${language}_COMPILER_LAUNCHER
            env CCACHE_BASEDIR=${PROJECT_SOURCE_DIR} CCACHE_NOHASHDIR=1 CCACHE_DEPEND=1
            CCACHE_SLOPPINESS=pch_defines,time_macros ${QUFS_CCACHE})
    endforeach()
endif()

find_program(QUFS_MOLD mold)
if(QUFS_MOLD)
    add_link_options(-fuse-ld=mold)
endif()
