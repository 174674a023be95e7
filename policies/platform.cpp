// SPDX-License-Identifier: GPL-2.0-only
// Shows video in the name and encoding of the first profile that suits the caller and the machine.
#include "media/profile.hpp"

using namespace qufs::plugin;

class Platform {
  public:
    explicit Platform(const Setup& setup) : profiles_(media::parse_profiles(setup)) {}

    void names(const Call& call) const { call.show(choose(call).name); }

    [[nodiscard]] Content content(const Call& call) const {
        const Choice choice = choose(call);
        return choice.name == call.name() ? choice.content : Content::stored();
    }

    // Or moving the transcoded file to another disk would remove the original.
    [[nodiscard]] bool edit(const Call& /*call*/, const Edit& edit) const {
        return edit.kind != QUFS_EDIT_REMOVE || edit.content == nullptr ||
               edit.content->serving == QUFS_SERVE_STORED;
    }

    void generate(const Call& call, const Job& job) const {
        call.run(media::encode_video(job, media::Encoding::parse(job.argument)));
    }

    // The caller is nobody in particular here, so this is what the machine as such needs.
    void cache_insert(const Call& call) const {
        const Content needed = choose(call).content;
        if (needed.serving == QUFS_SERVE_GENERATED || call.requested()) {
            call.insert(needed);
        }
    }

  private:
    struct Choice {
        std::string name;
        Content content;
    };

    static Choice stored(const Call& call, std::size_t index, const std::string& why) {
        call.explain(why);
        const std::string file = call.representations()[index];
        return {file.starts_with(call.stem()) ? file : call.default_name(), Content::stored(index)};
    }

    [[nodiscard]] Choice choose(const Call& call) const {
        if (call.view() == QUFS_VIEW_RAW || call.file_size(0) == 0 || call.is_being_written()) {
            return stored(call, 0, "");
        }
        const auto profile = std::ranges::find_if(
            profiles_, [&](const media::Profile& each) { return each.conditions.hold(call); });
        if (profile == profiles_.end() || profile->encoding.format == "original") {
            return stored(call, 0, "no profile asks for another encoding");
        }
        const media::Encoding& encoding = profile->encoding;
        for (std::size_t index = 0; index < call.representations().size(); ++index) {
            if (encoding.is_met_by(call.representations()[index])) {
                return stored(call, index, "it is stored as profile " + profile->text + " asks");
            }
        }
        const std::string name = call.stem() + '.' + encoding.format;
        const Content made = Content::generated(
            0, encoding.text(), QUFS_CONTENT_FALL_BACK | QUFS_CONTENT_DEFER | QUFS_CONTENT_SHARE);
        const qufs_presence presence = call.locate(made).presence;
        if (presence == QUFS_FAILED || name.size() > QUFS_NAME_MAX ||
            (presence == QUFS_ABSENT && media::is_broken(call))) {
            return stored(call, 0, "it cannot be converted");
        }
        call.explain("profile: " + profile->text);
        return {name, made};
    }

    std::vector<media::Profile> profiles_;
};

QUFS_POLICY(Platform, .summary = "shows video in the encoding that suits the program or machine",
            .memory_mib = 8192, .output_mib = 1U << 20U, .generate_ms_per_mib = 120'000,
            .flags = QUFS_POLICY_OPEN, .program = "ffmpeg");
