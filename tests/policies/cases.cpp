// SPDX-License-Identifier: GPL-2.0-only
// Shows NAME as it is stored. The view "cases" adds NAME.upper and NAME.lower, which take delay-ms=
// to generate, and the view "nothing" shows no name.
#include <cctype>

#include "settings.hpp"

using namespace qufs::plugin;

class Cases {
  public:
    explicit Cases(const Setup& setup)
        : delay_ms_(std::stoul(Settings(setup, {{"delay-ms", "0"}})["delay-ms"])) {}

    void names(const Call& call) const {
        if (call.view() != "nothing") {
            call.show(call.default_name());
        }
        if (call.view() == "cases") {
            call.show(call.default_name() + ".upper");
            call.show(call.default_name() + ".lower");
        }
    }

    [[nodiscard]] Content content(const Call& call) const {
        const std::string suffix = call.name().substr(call.default_name().size());
        return suffix.empty() ? Content::stored() : Content::generated(0, suffix);
    }

    void generate(const Call& /*call*/, const Job& job) const {
        std::string bytes = job.read();
        if (delay_ms_ > 0) {
            ::usleep(delay_ms_ * 1000);
        }
        const bool upper = std::string_view(job.argument) == ".upper";
        for (char& byte : bytes) {
            const auto value = static_cast<unsigned char>(byte);
            byte = static_cast<char>(upper ? std::toupper(value) : std::tolower(value));
        }
        job.write(bytes);
    }

    void cache_insert(const Call& call) const {
        call.insert(Content::stored());
        if (std::string_view(call.text(QUFS_TEXT_POWER)) == "ac") {
            call.insert(Content::generated(0, ".upper"));
        }
    }

    [[nodiscard]] qufs_eviction cache_evict(const Call& /*call*/, const Content& content) const {
        return content.serving == QUFS_SERVE_GENERATED ? QUFS_EVICT_FIRST : QUFS_EVICT_LAST;
    }

  private:
    unsigned delay_ms_;
};

QUFS_POLICY(Cases, .summary = "shows several names, for tests", .views = "cases nothing");
