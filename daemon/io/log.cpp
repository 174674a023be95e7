// SPDX-License-Identifier: GPL-2.0-only
#include "io/log.hpp"

#include "io/text.hpp"

namespace qufs {

void Logger::write(Severity severity, std::string_view message) {
    std::string line = printable(message.substr(0, kMessageMax));
    if (message.size() > kMessageMax) {
        line += "...";
    }
    const std::scoped_lock lock(mutex_);
    sink_(severity, line);
}

}  // namespace qufs
