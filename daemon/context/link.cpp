// SPDX-License-Identifier: GPL-2.0-only
#include "context/link.hpp"

#include <fmt/core.h>
#include <sys/sysmacros.h>

#include <algorithm>

#include "io/file.hpp"
#include "io/mount_table.hpp"
#include "io/text.hpp"

namespace qufs::context {
namespace {

// The kernel counts whole milliseconds, so shorter spans are mostly rounding.
constexpr uint64_t kEnoughMs = 10;
constexpr uint64_t kEnoughCalls = 100;
constexpr uint64_t kEnoughBytes = 64 << 10;

uint64_t count(std::string_view digits) {
    return parse_number<uint64_t>(digits).value_or(0);
}

// The columns are in the kernel's Documentation/block/stat.rst.
std::optional<Traffic> parse_disk(std::string_view text) {
    constexpr uint64_t kSectorBytes = 512;
    const auto row = split(text, " \n");
    if (row.size() < 8) {
        return std::nullopt;
    }
    const uint64_t busy_ms = count(row[3]) + count(row[7]);
    return Traffic{.calls = count(row[0]) + count(row[4]),
                   .call_ms = busy_ms,
                   .bytes = (count(row[2]) + count(row[6])) * kSectorBytes,
                   .transfer_ms = busy_ms};
}

// A mount's section starts "device SERVER mounted on POINT with fstype nfs4". An operation's row is
// its name, calls, transmissions, timeouts, bytes sent, bytes received, queued ms, round trip ms.
std::optional<Traffic> parse_nfs(std::string_view text, const std::string& point) {
    std::optional<Traffic> traffic;
    bool inside = false;
    for (const std::string_view line : split(text, "\n")) {
        const auto row = split(line, " \t");
        if (row.size() < 8) {
            continue;
        }
        if (row[0] == "device") {
            inside = unescape_mount_field(row[4]) == point && row[7].starts_with("nfs");
            traffic = inside ? Traffic{} : traffic;
        } else if (inside && (row[0] == "READ:" || row[0] == "WRITE:")) {
            traffic->bytes += count(row[4]) + count(row[5]);
            traffic->transfer_ms += count(row[7]);
        } else if (inside && (row[0] == "GETATTR:" || row[0] == "LOOKUP:" || row[0] == "ACCESS:")) {
            traffic->calls += count(row[1]);
            traffic->call_ms += count(row[7]);
        }
    }
    return traffic;
}

}  // namespace

std::optional<Traffic> read_traffic(const std::string& root, dev_t device) {
    if (major(device) != 0) {
        const std::string path =
            fmt::format("{}/sys/dev/block/{}:{}/stat", root, major(device), minor(device));
        return parse_disk(try_read(path).value_or(""));
    }
    // The daemon's own namespace does not hold the lower.
    const auto mounts = parse_mount_table(try_read(root + "/proc/1/mountinfo").value_or(""));
    const auto mount = std::ranges::find(mounts, device, &MountEntry::device);
    if (mount == mounts.end() || !mount->type.starts_with("nfs")) {
        return std::nullopt;
    }
    return parse_nfs(try_read(root + "/proc/1/mountstats").value_or(""), mount->point);
}

void LinkMeter::update(const Traffic& totals) {
    if (totals.calls < counted_.calls || totals.call_ms < counted_.call_ms ||
        totals.bytes < counted_.bytes || totals.transfer_ms < counted_.transfer_ms) {
        counted_ = totals;  // a counter has wrapped
    }
    const uint64_t calls = totals.calls - counted_.calls;
    const uint64_t call_ms = totals.call_ms - counted_.call_ms;
    if (calls > 0 && (!latency_ms_ || call_ms >= kEnoughMs || calls >= kEnoughCalls)) {
        latency_ms_ = static_cast<double>(call_ms) / static_cast<double>(calls);
        counted_.calls = totals.calls;
        counted_.call_ms = totals.call_ms;
    }
    const uint64_t bytes = totals.bytes - counted_.bytes;
    const uint64_t transfer_ms = totals.transfer_ms - counted_.transfer_ms;
    if (bytes >= kEnoughBytes && transfer_ms >= kEnoughMs) {
        bandwidth_ = static_cast<double>(bytes) * 1000 / static_cast<double>(transfer_ms);
        counted_.bytes = totals.bytes;
        counted_.transfer_ms = totals.transfer_ms;
    }
}

}  // namespace qufs::context
