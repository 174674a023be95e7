// SPDX-License-Identifier: GPL-2.0-only
// A crash can keep the spool's link to a file and undo the removal that it was made for. Such a
// stray link must go at the next mount: the file's next removal would not pass for its last, and
// deleting the link later would move the file's ctime without a record.
#pragma once

#include "history/catalog/context.hpp"

namespace qufs::history {

// Only while the module has not started the spool, since each removal passes through this state.
[[nodiscard]] std::vector<StrayLink> find_stray_links(const Context& context);

}  // namespace qufs::history
