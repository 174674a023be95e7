// SPDX-License-Identifier: GPL-2.0-only
#include "integrity/throttle.hpp"

namespace qufs::integrity {
namespace {

using namespace std::chrono_literals;

constexpr auto kWorkTime = 500ms;
constexpr auto kProbeTime = 20ms;
constexpr int kRestPerWork = 4;

}  // namespace

void Throttle::yield() {
    if (Clock::now() - since_ < kWorkTime) {
        rest_({});
        return;
    }
    const uint64_t before = activity_.count();
    rest_(kProbeTime);
    if (activity_.count() != before) {
        rest_(kRestPerWork * kWorkTime);
    }
    restart();
}

}  // namespace qufs::integrity
