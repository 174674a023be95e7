// SPDX-License-Identifier: GPL-2.0-only
#include "iron/handler.hpp"

#include <fmt/core.h>

namespace qufs::iron {

std::string_view name_of(Symptom symptom) {
    constexpr std::array kNames{"read error", "write error", "flush error", "wrong checksum"};
    return kNames.at(static_cast<size_t>(symptom));
}

std::string_view name_of(Outcome outcome) {
    constexpr std::array kNames{"retried",  "rebuilt",    "repaired",
                                "remapped", "propagated", "stopped"};
    return kNames.at(static_cast<size_t>(outcome));
}

std::string describe(const Fault& fault) {
    constexpr std::array kEndings{"it passed when tried again",
                                  "the block was rebuilt, but is still bad on the disk",
                                  "the block was repaired",
                                  "the block was written elsewhere",
                                  "it could not be overcome",
                                  "it could not be overcome, and nothing more is written there"};
    if (fault.symptom == Symptom::flush_error) {
        return fmt::format("{} could not be flushed, so nothing more is written there",
                           fault.object);
    }
    return fmt::format("{} in {} at byte {} of {}: {}", name_of(fault.symptom),
                       name_of(fault.block_class), fault.offset,
                       fault.object.starts_with('/') ? quote(fault.object) : fault.object,
                       kEndings.at(static_cast<size_t>(fault.outcome)));
}

// Besides EIO, the block layer has codes for a medium's error, a failed check of its own, and a
// time-out.
bool is_disk_fault(const Error& error) {
    const int code = error.code();
    return code == EIO || code == ENODATA || code == EILSEQ || code == ETIMEDOUT;
}

unsigned failures_of(unsigned retries, const std::function<void()>& transfer) {
    unsigned failures = 0;
    for (; failures <= retries; ++failures) {
        try {
            transfer();
            break;
        } catch (const Error& error) {
            if (!is_disk_fault(error)) {
                throw;
            }
        }
    }
    return failures;
}

void Handler::configure(const Table& table) {
    const std::scoped_lock lock(mutex_);
    table_ = table;
}

Response Handler::response_to(BlockClass block_class) const {
    const std::scoped_lock lock(mutex_);
    return table_.at(static_cast<size_t>(block_class));
}

void Handler::report(const Fault& fault) {
    constexpr size_t kStandingMax = 4096;
    if (fault.outcome == Outcome::rebuilt || fault.outcome >= Outcome::propagated) {
        const std::scoped_lock lock(mutex_);
        if (standing_.size() == kStandingMax) {
            standing_.clear();
        }
        if (!standing_.insert(fault).second) {
            return;
        }
    }
    if (listener_) {
        listener_(fault);
    }
}

void Handler::forget_reports() {
    const std::scoped_lock lock(mutex_);
    standing_.clear();
}

}  // namespace qufs::iron
