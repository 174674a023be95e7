# SPDX-License-Identifier: GPL-2.0-only
find_package(CLI11 REQUIRED)

# Includes point one way: from this folder to snapshot/, stats/ and trace/, then history/, restore/
# and base/.
add_library(qufs_restore STATIC
    base/job.cpp base/render.cpp restore/attributes.cpp restore/contents.cpp restore/draft.cpp
    restore/place.cpp restore/restorer.cpp)
target_link_libraries(qufs_restore PUBLIC qufs_io)

add_library(qufs_cli STATIC
    cache.cpp container.cpp events.cpp explain.cpp forget.cpp holders.cpp rule.cpp run.cpp
    scrub.cpp settings.cpp status.cpp store.cpp sync.cpp table.cpp who_owns.cpp wrap.cpp
    base/client.cpp base/locator.cpp base/options.cpp
    history/offline.cpp history/recover.cpp history/stored_tree.cpp
    history/target.cpp history/versions.cpp
    snapshot/clones.cpp snapshot/comparison.cpp snapshot/directory_tree.cpp snapshot/line.cpp
    snapshot/snapshots.cpp
    stats/command.cpp stats/metrics.cpp stats/prometheus.cpp
    trace/blktrace.cpp trace/command.cpp trace/events.cpp trace/traffic.cpp)
target_link_libraries(qufs_cli PUBLIC qufs_restore
    PRIVATE CLI11::CLI11 qufs_history qufs_mount qufs_netlink qufs_policy qufs_rules
    qufs_state)
set_source_files_properties(run.cpp PROPERTIES COMPILE_DEFINITIONS QUFS_VERSION="${PROJECT_VERSION}")

qufs_add_program(qufs DESTINATION bin SOURCES main.cpp LIBRARIES qufs_cli)

add_executable(qufs-manual manual/main.cpp manual/completion.cpp manual/page.cpp)
target_link_libraries(qufs-manual PRIVATE qufs_cli)
set(documents "")
foreach(pair page:man/man1/qufs.1 bash:bash-completion/completions/qufs zsh:zsh/vendor-completions/_qufs)
    string(REPLACE ":" ";${PROJECT_BINARY_DIR}/share/" arguments ${pair})
    list(GET arguments 1 document)
    add_custom_command(OUTPUT ${document} COMMAND qufs-manual ${arguments} DEPENDS qufs-manual)
    list(APPEND documents ${document})
endforeach()
add_custom_target(documents ALL DEPENDS ${documents})
add_dependencies(product documents)
