// SPDX-License-Identifier: GPL-2.0-only
// On battery, shows compressed audio as an uncompressed copy, which takes less energy to play.
#include "common/settings.hpp"
#include "media/transcode.hpp"

using namespace qufs::plugin;

class Power {
  public:
    explicit Power(const Setup& setup)
        : keeps_name_(Settings(setup, {"keep-name"}).yes_or_no("keep-name", false)) {}

    void names(const Call& call) const {
        call.show(!keeps_name_ && shows_copy(call) ? copy_name(call) : call.default_name());
    }

    [[nodiscard]] Content content(const Call& call) const {
        if ((keeps_name_ || call.name() == copy_name(call)) && shows_copy(call)) {
            call.explain("the machine is on battery, and the uncompressed copy is cached");
            return uncompressed();
        }
        return Content::stored();
    }

    // Or moving the copy to another disk would remove the original.
    [[nodiscard]] bool edit(const Call& /*call*/, const Edit& edit) const {
        return edit.kind != QUFS_EDIT_REMOVE || edit.content == nullptr ||
               edit.content->serving == QUFS_SERVE_STORED;
    }

    void generate(const Call& call, const Job& job) const { call.run(media::decode_audio(job)); }

    void cache_insert(const Call& call) const {
        if (call.opened() || call.requested()) {
            call.insert(Content::stored());
        }
        if (!is_on_battery(call) && call.file_size(0) != 0 &&
            media::probe(call).format != media::Format::kWave) {
            call.insert(uncompressed());
        }
    }

    [[nodiscard]] qufs_eviction cache_evict(const Call& /*call*/, const Content& content) const {
        return content.serving == QUFS_SERVE_GENERATED ? QUFS_EVICT_FIRST : QUFS_EVICT_NORMALLY;
    }

  private:
    static Content uncompressed() {
        return Content::generated(0, "wav",
                                  QUFS_CONTENT_FALL_BACK | QUFS_CONTENT_DEFER | QUFS_CONTENT_SPARE);
    }
    static std::string copy_name(const Call& call) { return call.stem() + ".wav"; }
    static bool is_on_battery(const Call& call) {
        return std::string_view(call.text(QUFS_TEXT_POWER)) == "battery";
    }
    static bool shows_copy(const Call& call) {
        return call.view() != QUFS_VIEW_RAW && copy_name(call).size() <= QUFS_NAME_MAX &&
               is_on_battery(call) && call.locate(uncompressed()).presence == QUFS_AT_HAND &&
               !call.is_being_written();
    }

    bool keeps_name_;
};

QUFS_POLICY(Power, .summary = "plays an uncompressed copy of audio while on battery",
            .memory_mib = 4096, .output_mib = 16384, .generate_ms_per_mib = 10'000,
            .flags = QUFS_POLICY_OPEN, .program = "ffmpeg");
