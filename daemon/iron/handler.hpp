// SPDX-License-Identifier: GPL-2.0-only
// The one place that says what is done about a failure of the disk, and that hears of each.
#pragma once

#include <functional>
#include <mutex>
#include <set>

#include "io/disk.hpp"
#include "iron/response.hpp"

namespace qufs::iron {

using Table = std::array<Response, kBlockClasses>;

enum class Symptom : uint8_t { read_error, write_error, flush_error, mismatch };

enum class Outcome : uint8_t {
    retried,
    rebuilt,  // the reader got the right bytes, and the disk still lacks them
    repaired,
    remapped,
    propagated,
    stopped,
};

inline constexpr size_t kOutcomes = static_cast<size_t>(Outcome::stopped) + 1;

struct Fault {
    BlockClass block_class{};
    std::string object;  // a protected file's path, or else a disk's name
    uint64_t offset = 0;
    Symptom symptom{};
    Outcome outcome{};

    auto operator<=>(const Fault&) const = default;
};

[[nodiscard]] std::string_view name_of(Symptom symptom);
[[nodiscard]] std::string_view name_of(Outcome outcome);
// One sentence.
[[nodiscard]] std::string describe(const Fault& fault);

// Whether the disk has failed, rather than being full or refusing.
[[nodiscard]] bool is_disk_fault(const Error& error);

// Makes the transfer up to 1 + `retries` times, and returns how many of those failed. Throws what
// is no fault of the disk's.
[[nodiscard]] unsigned failures_of(unsigned retries, const std::function<void()>& transfer);

// Thread-safe.
class Handler {
  public:
    using Listener = std::function<void(const Fault&)>;

    // No lock is held while the listener runs.
    explicit Handler(Listener listener = {}) : listener_(std::move(listener)) {}

    void configure(const Table& table);
    [[nodiscard]] Response response_to(BlockClass block_class) const;

    // A fault that stays is met again at each read, and the listener hears of it once.
    void report(const Fault& fault);
    // So that a scrub tells of all that it finds.
    void forget_reports();

  private:
    Listener listener_;
    mutable std::mutex mutex_;
    Table table_{};
    std::set<Fault> standing_;
};

}  // namespace qufs::iron
