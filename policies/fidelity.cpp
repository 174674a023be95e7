// SPDX-License-Identifier: GPL-2.0-only
// Shows the best quality of a JPEG that is cached or can arrive within a deadline.
#include <array>

#include "common/settings.hpp"
#include "media/jpeg.hpp"

using namespace qufs::plugin;

class Fidelity {
  public:
    explicit Fidelity(const Setup& setup)
        : deadline_(Settings(setup, {"deadline"}).seconds("deadline", 1)) {}

    [[nodiscard]] Content content(const Call& call) const {
        if (call.view() == QUFS_VIEW_RAW || call.file_size(0) == 0 || call.is_being_written()) {
            return Content::stored();
        }
        if (const auto* asked = std::ranges::find(kLevels, call.view()); asked != kLevels.end()) {
            return reduced(*asked);
        }
        // If nothing is in time, the quickest will do. That may be the original itself.
        Content best = Content::stored();
        __u64 fewest = call.locate(best).remote_bytes;
        for (const std::string_view level : kLevels) {
            if (is_in_time(call, fewest)) {
                break;
            }
            const auto [presence, bytes] = call.locate(reduced(level));
            if (presence != QUFS_FAILED && bytes < fewest) {
                best = reduced(level);
                fewest = bytes;
            }
        }
        call.explain(std::string(best.serving == QUFS_SERVE_STORED ? "original" : best.argument) +
                     (is_in_time(call, fewest) ? " quality is in time" : " quality is quickest"));
        return best;
    }

    // Removal is refused, or moving a file to another disk would keep only the poorer copy.
    [[nodiscard]] bool edit(const Call& call, const Edit& edit) const {
        if (edit.content == nullptr || edit.content->serving == QUFS_SERVE_STORED) {
            return true;
        }
        return edit.kind == QUFS_EDIT_WRITE ? jpeg::precedes_pixels(call, call.range().offset)
                                            : edit.kind != QUFS_EDIT_REMOVE;
    }

    void generate(const Call& /*call*/, const Job& job) const {
        const auto level = std::ranges::find(kLevels, job.argument) - kLevels.begin();
        job.write(jpeg::reduce(job.read(), kQualities.at(level)));
    }

    void merge(const Call& /*call*/, const Job& job) const {
        job.write(jpeg::carry_metadata(job.read_edited(), job.read_generated(), job.read()));
    }

    void cache_insert(const Call& call) const {
        const bool is_far = !is_in_time(call, call.locate(Content::stored()).remote_bytes);
        const bool shows_original = content(call).serving == QUFS_SERVE_STORED;
        if (call.requested() || (call.opened() && is_far && shows_original)) {
            call.insert(Content::stored());
        }
        // A caller who was spared the original is not to pay for it in the background.
        for (const std::string_view level : kLevels) {
            if (call.file_size(0) != 0 && (shows_original || !call.opened() || call.requested()) &&
                call.locate(reduced(level)).presence != QUFS_SHARED) {
                call.insert(reduced(level));
            }
        }
    }

    // The smallest go last, so that every picture stays at hand in some quality.
    [[nodiscard]] qufs_eviction cache_evict(const Call& /*call*/, const Content& content) const {
        return content.argument == kLevels.back() ? QUFS_EVICT_LAST : QUFS_EVICT_NORMALLY;
    }

  private:
    static constexpr std::array<std::string_view, 4> kLevels{"high", "medium", "low", "lowest"};
    static constexpr std::array kQualities{60, 35, 15, 5};

    static Content reduced(std::string_view level) {
        return Content::generated(
            0, level,
            QUFS_CONTENT_FALL_BACK | QUFS_CONTENT_DEFER | QUFS_CONTENT_SHARE | QUFS_CONTENT_MERGE);
    }

    [[nodiscard]] bool is_in_time(const Call& call, __u64 bytes) const {
        return bytes == 0 ||
               static_cast<double>(bytes) / call.number(QUFS_NUMBER_BANDWIDTH).value_or(INFINITY) <=
                   deadline_ - call.number(QUFS_NUMBER_LATENCY_MS).value_or(0) / 1000;
    }

    double deadline_;  // in seconds
};

QUFS_POLICY(Fidelity, .summary = "shows the best quality of a JPEG that can arrive in time",
            .views = "high medium low lowest", .memory_mib = 2048, .generate_ms_per_mib = 4000,
            .flags = QUFS_POLICY_OPEN);
