// SPDX-License-Identifier: GPL-2.0-only
// Putting in the cache what a source's cache hooks ask for.
#pragma once

#include "policy/inquiry.hpp"

namespace qufs::policy {

// A content that cannot be had is among the result's failures, and does not stop the others.
[[nodiscard]] Stocked stock(const Services& services, Inquiry& inquiry, const Question& question);

}  // namespace qufs::policy
