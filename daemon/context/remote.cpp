// SPDX-License-Identifier: GPL-2.0-only
#include "context/remote.hpp"

#include <sys/mman.h>

#include <algorithm>
#include <condition_variable>
#include <thread>
#include <vector>

#include "io/error.hpp"
#include "io/file.hpp"
#include "io/owner.hpp"

namespace qufs::context {
namespace {

using namespace std::chrono_literals;
using Milliseconds = std::chrono::duration<double, std::milli>;

constexpr uint64_t kSampleMinBytes = 16 << 10;
constexpr uint64_t kProbeMaxBytes = 1 << 20;
constexpr uint64_t kPieceMaxBytes = 8 << 20;
constexpr auto kProbeTime = 50ms;
constexpr double kPieceSeconds = 0.25;
constexpr auto kFreshTime = 5s;
constexpr int kIdlePerProbe = 10;  // times as long as it took
constexpr auto kSpaceAge = 10s;
constexpr double kPieceWeight = 0.3;

// Reading what a program has read already takes no time, and says nothing of the link.
bool has_pages(int file, uint64_t offset, uint64_t length) {
    const auto page = static_cast<uint64_t>(::sysconf(_SC_PAGESIZE));
    const uint64_t start = (offset + page - 1) / page * page;
    length -= std::min(length, start - offset);
    void* mapping =
        ::mmap(nullptr, length, PROT_NONE, MAP_PRIVATE, file, static_cast<off_t>(start));
    if (mapping == MAP_FAILED) {
        return true;
    }
    std::vector<unsigned char> pages((length + page - 1) / page);
    const bool is_known = ::mincore(mapping, length, pages.data()) == 0;
    ::munmap(mapping, length);
    return !is_known || std::ranges::any_of(pages, [](auto flags) { return (flags & 1U) != 0; });
}

}  // namespace

struct Remote::Pulse {
    // The caller holds the lock.
    static void ask(const std::shared_ptr<Pulse>& pulse) {
        if (std::exchange(pulse->is_asking, true)) {
            return;
        }
        std::thread([pulse] {
            struct statvfs space {};
            const bool answered = ::fstatvfs(pulse->lower.get(), &space) == 0;
            const std::scoped_lock lock(pulse->mutex);
            pulse->space = answered ? std::optional(space) : std::nullopt;
            pulse->answered_at = Clock::now();
            pulse->is_asking = false;
            pulse->changed.notify_all();
        }).detach();
    }

    Fd lower;
    std::mutex mutex;
    std::condition_variable changed;
    bool is_asking = false;
    Clock::time_point answered_at;
    std::optional<struct statvfs> space;
};

Remote::Remote(int lower) : pulse_(std::make_shared<Pulse>()) {
    pulse_->lower.reset(checked(::fcntl(lower, F_DUPFD_CLOEXEC, 0), "cannot hold the lower"));
    static_cast<void>(space(1s));
}

std::optional<struct statvfs> Remote::last_space() {
    const std::scoped_lock lock(pulse_->mutex);
    if (Clock::now() - pulse_->answered_at > kSpaceAge) {
        Pulse::ask(pulse_);
    }
    return pulse_->space;
}

std::optional<struct statvfs> Remote::space(std::chrono::milliseconds patience) {
    std::unique_lock lock(pulse_->mutex);
    const Clock::time_point asked_at = Clock::now();
    Pulse::ask(pulse_);
    return pulse_->changed.wait_for(lock, patience, [&] { return pulse_->answered_at >= asked_at; })
               ? pulse_->space
               : std::nullopt;
}

Remote::Link Remote::link() const {
    const std::scoped_lock lock(mutex_);
    return {link_.bandwidth, link_.latency_ms, Clock::now() >= fresh_until_};
}

// A read that was mostly a wait for its first byte shows only that the link is at least so fast.
void Remote::record(uint64_t bytes, Clock::duration spent, double weight) {
    const std::scoped_lock lock(mutex_);
    const double spent_ms = Milliseconds(spent).count();
    const double flowing_ms = spent_ms - link_.latency_ms.value_or(0);
    const double rate = static_cast<double>(bytes) * 1000 / std::max(flowing_ms, spent_ms / 2);
    const double old = link_.bandwidth.value_or(rate);
    weight = Clock::now() < fresh_until_ ? weight : 1;
    link_.bandwidth = flowing_ms < spent_ms / 2 ? std::max(old, rate) : old + weight * (rate - old);
    fresh_until_ = std::max(fresh_until_, Clock::now() + kFreshTime);
}

void Remote::probe(int file) {
    const std::scoped_lock turn(probing_);
    const auto size = static_cast<uint64_t>(stat_of(file).st_size);
    if (!link().is_stale || size < kSampleMinBytes) {
        return;
    }
    const Clock::time_point began = Clock::now();
    const Fd input = open_for_reading(file, "a file on the server");
    checked(::fcntl(input.get(), F_SETFL, O_DIRECT), "cannot read past the page cache");
    const auto buffer = std::make_unique_for_overwrite<char[]>(kProbeMaxBytes);
    const auto time = [&](uint64_t bytes) {
        const Clock::time_point start = Clock::now();
        checked(::pread(input.get(), buffer.get(), bytes, 0), "cannot read from the server");
        return Clock::now() - start;
    };
    const Clock::duration latency = std::min(time(1), time(1));
    uint64_t bytes = kSampleMinBytes;
    Clock::duration spent = time(bytes);
    while (spent < 2 * latency + kProbeTime && bytes < std::min(size, kProbeMaxBytes)) {
        bytes = std::min({4 * bytes, size, kProbeMaxBytes});
        spent = time(bytes);
    }
    {
        const std::scoped_lock lock(mutex_);
        link_.latency_ms = Milliseconds(latency).count();
    }
    record(bytes, spent, 1);
    const std::scoped_lock lock(mutex_);
    fresh_until_ = std::max(fresh_until_, Clock::now() + kIdlePerProbe * (Clock::now() - began));
}

void Remote::download(int from, uint64_t offset, uint64_t size, int to,
                      const std::function<void()>& heartbeat) {
    ::posix_fadvise(from, 0, 0, POSIX_FADV_RANDOM);
    std::string piece;
    for (uint64_t length = kSampleMinBytes; offset < size; offset += piece.size()) {
        piece.resize(std::min(length, size - offset));
        const bool is_sample =
            piece.size() >= kSampleMinBytes && !has_pages(from, offset, piece.size());
        const Clock::time_point start = Clock::now();
        if (read_at(from, offset, piece, "a file on the server") != piece.size()) {
            throw Error(ESTALE, "it became shorter while it was copied");
        }
        const Clock::duration spent = Clock::now() - start;
        if (is_sample) {
            record(piece.size(), spent, kPieceWeight);
        }
        write_all(to, piece, "the cache");
        const double seconds = std::chrono::duration<double>(spent).count();
        const double aim = std::max(kPieceSeconds, 4 * link().latency_ms.value_or(0) / 1000);
        if (seconds < aim / 2 || seconds > aim * 2) {
            length = std::clamp(seconds < aim ? length * 4 : length / 2, kSampleMinBytes,
                                kPieceMaxBytes);
        }
        if (heartbeat) {
            heartbeat();
        }
    }
}

}  // namespace qufs::context
