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
Report trace_blocks();
Report weigh_page_cache();
Report scale_names();
Report scale_rules();
Report weigh_callers();

}  // namespace qufs::bench
