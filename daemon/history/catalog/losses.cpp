// SPDX-License-Identifier: GPL-2.0-only
#include "history/catalog/losses.hpp"

#include <fmt/core.h>

#include "io/text.hpp"

namespace qufs::history {

void Losses::version(const std::string& path, std::string_view cause) {
    ++versions_[{path, std::string(cause)}];
}

void Losses::blocks(const std::string& path, std::string_view cause) {
    ++blocks_[{path, std::string(cause)}];
}

size_t Losses::size() const {
    return versions_.size() + blocks_.size() + (crashes_ > 0 ? 1 : 0) + (gaps_ > 0 ? 1 : 0);
}

void Losses::report(Logger& log) {
    if (crashes_ > 0) {
        log.warning("the last mount ended in a crash: its last changes may be lost");
    }
    if (gaps_ > 0) {
        log.warning("the spool has a gap: some changes were not recorded");
    }
    for (const auto& [what, count] : versions_) {
        const auto& [path, cause] = what;
        log.warning(count == 1
                        ? fmt::format("a version of {} is lost: {}", quote(path), cause)
                        : fmt::format("{} versions of {} are lost: {}", count, quote(path), cause));
    }
    for (const auto& [what, count] : blocks_) {
        log.warning(fmt::format("old blocks of {} are lost: {}", quote(what.first), what.second));
    }
    clear();
}

}  // namespace qufs::history
