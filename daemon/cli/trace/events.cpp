// SPDX-License-Identifier: GPL-2.0-only
#include "cli/trace/events.hpp"

#include <fmt/core.h>
#include <linux/blktrace_api.h>
#include <sys/sysmacros.h>

#include <algorithm>
#include <cstring>

#include "io/error.hpp"

namespace qufs::cli {
namespace {

blk_io_trace header_of(std::string_view bytes) {
    blk_io_trace event{};
    std::memcpy(&event, bytes.data(), sizeof(event));
    return event;
}

// As a trace stops, the kernel sometimes hands over the unused rest of a buffer too.
void skip_zeros(std::string_view& bytes) {
    bytes.remove_prefix(std::min(bytes.find_first_not_of('\0'), bytes.size()));
}

bool is_of(const blk_io_trace& event, const sectors::Device& device) {
    return event.device == (major(device.number) << 20 | minor(device.number));
}

bool has(const blk_io_trace& event, uint32_t category) {
    return (event.action & BLK_TC_ACT(category)) != 0;
}

}  // namespace

void TraceReader::add(std::string_view bytes, const std::string& name) {
    rest_ += bytes;
    std::string_view unread = rest_;
    for (skip_zeros(unread); unread.size() >= sizeof(blk_io_trace); skip_zeros(unread)) {
        const blk_io_trace event = header_of(unread);
        if (event.magic != (BLK_IO_TRACE_MAGIC | BLK_IO_TRACE_VERSION)) {
            throw Error(EBADMSG, name +
                                     " is not blktrace's binary output, in version 7 and this "
                                     "machine's byte order");
        }
        if (unread.size() < sizeof(event) + event.pdu_len) {
            break;
        }
        take_event(unread);
        unread.remove_prefix(sizeof(event) + event.pdu_len);
    }
    rest_.erase(0, rest_.size() - unread.size());
}

void TraceReader::end_input() {
    cut_short_ += rest_.empty() ? 0 : 1;
    rest_.clear();
}

void TraceReader::take_event(std::string_view bytes) {
    const blk_io_trace event = header_of(bytes);
    if (has(event, BLK_TC_NOTIFY)) {
        return;
    }
    if (!is_of(event, placement_.device) && !is_of(event, placement_.disk)) {
        has_other_device_ = true;
        return;
    }
    Numbers& numbers = numbers_[event.cpu];
    numbers = {std::min(numbers.lowest, event.sequence), std::max(numbers.highest, event.sequence),
               numbers.seen + 1};

    // Even for a partition, the kernel counts from the start of the disk.
    const Transfer transfer{event.time, event.sector - placement_.start,
                            static_cast<uint32_t>(event.bytes / sectors::kSectorBytes),
                            has(event, BLK_TC_WRITE)};
    const uint32_t action = event.action & 0xff;
    if ((action != __BLK_TA_QUEUE && action != __BLK_TA_ISSUE) || transfer.length == 0 ||
        has(event, BLK_TC_DISCARD | BLK_TC_PC) || transfer.sector >= placement_.device.sectors ||
        transfer.sectors().end > placement_.device.sectors) {
        return;
    }
    std::vector<Transfer>& kept = action == __BLK_TA_QUEUE ? queued_ : issued_;
    if (kept.size() == kTransfersMax) {
        throw Error(EFBIG, fmt::format("the trace has over {} transfers; take a shorter one",
                                       kTransfersMax));
    }
    kept.push_back(transfer);
}

std::vector<Transfer> TraceReader::take_transfers() {
    if (has_other_device_ && numbers_.empty()) {
        throw Error(ENODEV, "the trace is of another device than the lower's, which is " +
                                placement_.device.name);
    }
    std::vector<Transfer> transfers = std::move(queued_.empty() ? issued_ : queued_);
    std::ranges::stable_sort(transfers, {}, &Transfer::time_ns);
    return transfers;
}

uint64_t TraceReader::lost() const {
    uint64_t count = cut_short_;
    for (const auto& [cpu, numbers] : numbers_) {
        const uint64_t numbered = uint64_t{numbers.highest} - numbers.lowest + 1;
        count += numbered - std::min(numbered, numbers.seen);
    }
    return count;
}

}  // namespace qufs::cli
