# SPDX-License-Identifier: GPL-2.0-only
qufs_add_folders(daemon/history/*)

add_library(qufs_history STATIC
    catalog/catalog.cpp catalog/clock.cpp catalog/fair_mutex.cpp catalog/garbage.cpp
    catalog/journal.cpp catalog/losses.cpp catalog/owner_index.cpp catalog/references.cpp
    catalog/rows.cpp
    ingest/ingest.cpp ingest/labels.cpp ingest/names.cpp ingest/survey.cpp ingest/versions.cpp
    query/deleted.cpp query/inference.cpp query/keys.cpp query/lineage.cpp query/past.cpp
    query/queries.cpp query/rewind.cpp
    ballast.cpp check.cpp core.cpp defragmenter.cpp eraser.cpp fairness.cpp history.cpp
    overlay.cpp owners.cpp parts.cpp requests.cpp retention.cpp snapshots.cpp space.cpp strays.cpp
    writer.cpp)
target_link_libraries(qufs_history PUBLIC qufs_content qufs_disk qufs_freelog qufs_iron)
