// SPDX-License-Identifier: GPL-2.0-only
// docs/performance.md describes each of these.
#pragma once

#include "report.hpp"

namespace qufs::bench {

Report count_operations();
Report time_operations();
Report count_warm_qufiles();
Report count_upcalls();
Report count_grep();
Report count_images();
Report trace_blocks();
Report weigh_page_cache();
Report scale_names();
Report scale_rules();
Report weigh_callers();
Report time_objects();
Report count_history_reads();
Report count_untar();
Report count_postmark();
Report count_compile();
Report weigh_versions();
Report scale_versions();
Report time_back_references();
Report scale_snapshots();
Report free_aged_store();
Report scale_backlog();
Report count_large_unlink();
Report trace_unlinks();
Report time_fsync_while_freeing();
Report count_sealed_reads();
Report weigh_sealed_cache();
Report count_protected_work();
Report time_sealing();

}  // namespace qufs::bench
