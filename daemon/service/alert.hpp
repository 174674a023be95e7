// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <string>

#include "io/json.hpp"

namespace qufs::service {

// Runs the administrator's program with the document as its standard input, and kills it if it
// takes long. Throws unless it succeeds, or if anyone but root could have changed it.
void run_alert(const std::string& program, const Json& document);

}  // namespace qufs::service
