// SPDX-License-Identifier: GPL-2.0-only
#include "service/prefetch.hpp"

#include <fmt/core.h>

#include <algorithm>

namespace qufs::service {
namespace {

constexpr size_t kScansMax = 64;
constexpr size_t kAnsweredMax = 16384;
constexpr size_t kGrowth = 4;
constexpr size_t kEntriesPerAnswer = 64;  // bounds the search where sources are sparse
constexpr std::chrono::seconds kIdle{10};

size_t hash_of(std::string_view bytes) {
    return std::hash<std::string_view>()(bytes);
}

std::string key_of(const Request& request) {
    const struct stat directory = stat_of(request.directory.get());
    const std::string_view groups(reinterpret_cast<const char*>(request.groups.data()),
                                  request.groups.size() * sizeof(uint32_t));
    return fmt::format("{} {} {} {} {} {} {} {} {}", directory.st_dev, directory.st_ino,
                       request.epoch, request.uid, request.gid, hash_of(groups),
                       hash_of(request.program), hash_of(request.cgroup), request.view);
}

}  // namespace

std::shared_ptr<Prefetcher::Scan> Prefetcher::find(const Request& request) {
    std::string key = key_of(request);
    const std::scoped_lock lock(mutex_);
    const auto known =
        std::ranges::find_if(scans_, [&](const auto& scan) { return scan->key == key; });
    if (known != scans_.end()) {
        scans_.splice(scans_.begin(), scans_, known);
    } else {
        scans_.emplace_front(std::make_shared<Scan>())->key = std::move(key);
        scans_.resize(std::min(scans_.size(), kScansMax));
    }
    return scans_.front();
}

void Prefetcher::continue_scan(const Request& request, const Visit& visit) {
    const std::shared_ptr<Scan> scan = find(request);
    const std::unique_lock lock(scan->mutex, std::try_to_lock);
    if (!lock) {
        return;  // another of the caller's threads is at it
    }
    // A name that comes up again has lost its answer, and the others may have too.
    const size_t name = hash_of(request.name);
    if (scan->answered.contains(name) ||
        std::chrono::steady_clock::now() - scan->last_used > kIdle) {
        scan->batch = 0;
        scan->position = 0;
        scan->finished = false;
        scan->answered.clear();
    }
    if (scan->answered.size() >= kAnsweredMax) {
        scan->answered.clear();
    }
    scan->answered.insert(name);
    scan->batch = request.has(QUFS_REQUEST_LISTING)
                      ? QUFS_ANSWERS_MAX
                      : std::clamp<size_t>(scan->batch * kGrowth, 1, QUFS_ANSWERS_MAX);
    if (scan->batch > 1 && !scan->finished) {
        advance(*scan, request.directory.get(), visit);
    }
    scan->last_used = std::chrono::steady_clock::now();
}

void Prefetcher::advance(Scan& scan, int directory, const Visit& visit) {
    DirectoryReader reader(directory, scan.position);
    size_t answers = 1;
    for (size_t read = 0; answers < scan.batch && read < scan.batch * kEntriesPerAnswer; ++read) {
        const std::optional<DirectoryEntry> entry = reader.next();
        if (!entry) {
            scan.finished = true;
            return;
        }
        if (const size_t name = hash_of(entry->name); !scan.answered.contains(name)) {
            const Outcome outcome = visit(*entry);
            if (outcome == Outcome::stop) {
                return;
            }
            if (outcome == Outcome::answered) {
                scan.answered.insert(name);
                ++answers;
            }
        }
        scan.position = reader.position();
    }
}

}  // namespace qufs::service
