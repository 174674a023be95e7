// SPDX-License-Identifier: GPL-2.0-only
#include "policy/failures.hpp"

#include <algorithm>

#include "io/path.hpp"

namespace qufs::policy {
namespace {

constexpr std::size_t kKeptMax = 4096;
constexpr std::size_t kShownMax = 20;
constexpr std::chrono::minutes kRetryAfter{10};

}  // namespace

void Failures::erase(const std::string& slot) {
    if (const auto known = slots_.extract(slot)) {
        entries_.erase(known.mapped());
    }
}

void Failures::add(const CacheKey& key, FailedFile failure, bool is_refusal) {
    const std::scoped_lock lock(mutex_);
    erase(key.slot);
    entries_.push_front({key, std::move(failure),
                         is_refusal ? Clock::time_point::max() : Clock::now() + kRetryAfter});
    slots_[key.slot] = entries_.begin();
    if (entries_.size() > kKeptMax) {
        erase(entries_.back().key.slot);
    }
}

std::optional<std::string> Failures::find(const CacheKey& key) const {
    const std::scoped_lock lock(mutex_);
    const auto known = slots_.find(key.slot);
    if (known == slots_.end() || known->second->key.version != key.version ||
        known->second->until < Clock::now()) {
        return std::nullopt;
    }
    return known->second->failure.message;
}

void Failures::remove(const std::string& slot) {
    const std::scoped_lock lock(mutex_);
    erase(slot);
}

void Failures::forget(const std::string& path) {
    const std::scoped_lock lock(mutex_);
    for (auto next = entries_.begin(); next != entries_.end();) {
        const Entry& entry = *next++;
        if (is_within(entry.failure.path, path)) {
            erase(entry.key.slot);
        }
    }
}

std::vector<FailedFile> Failures::latest() const {
    const std::scoped_lock lock(mutex_);
    std::vector<FailedFile> shown;
    for (auto next = entries_.begin(); next != entries_.end() && shown.size() < kShownMax; ++next) {
        if (std::ranges::count(shown, next->failure.path, &FailedFile::path) == 0) {
            shown.push_back(next->failure);
        }
    }
    return shown;
}

}  // namespace qufs::policy
