// SPDX-License-Identifier: GPL-2.0-only
// Lists only the media that can be played now: what is cached, and what the link keeps up with.
#include <fmt/core.h>

#include "common/settings.hpp"
#include "media/probe.hpp"

using namespace qufs::plugin;

class Availability {
  public:
    explicit Availability(const Setup& setup) {
        const Settings settings(setup, {"margin", "cache-played"});
        margin_ = settings.number("margin", 0.1, 100, 1);
        caches_played_ = settings.yes_or_no("cache-played", true);
    }

    void names(const Call& call) const {
        const std::string name = call.default_name();
        if (is_available(call)) {
            call.show(name);
        } else if (call.view() == "all") {
            // The ending stays, so that a player still takes it.
            const std::string marked =
                call.stem() + ".unavailable" + name.substr(call.stem().size());
            call.show(marked.size() <= QUFS_NAME_MAX ? marked : name);
        }
    }

    void cache_insert(const Call& call) const {
        if (call.requested() || (call.opened() && caches_played_)) {
            call.insert(Content::stored());
        }
    }

  private:
    [[nodiscard]] bool is_available(const Call& call) const {
        if (call.file_size(0) == 0 || call.locate(Content::stored()).presence == QUFS_AT_HAND ||
            call.is_being_written()) {
            return true;
        }
        const double bandwidth = call.number(QUFS_NUMBER_BANDWIDTH).value_or(INFINITY);
        // What arrives whole within a second plays well enough, and its header need not be read.
        if (static_cast<double>(call.file_size(0)) * margin_ <= bandwidth) {
            return true;
        }
        const double rate = media::probe(call).bytes_per_second.value_or(0);
        call.explain(fmt::format("it plays at {:.0f} kbit/s, and the link carries {:.0f}",
                                 rate * 8 / 1000, bandwidth * 8 / 1000));
        return rate * margin_ <= bandwidth;
    }

    double margin_;
    bool caches_played_;
};

QUFS_POLICY(Availability, .summary = "lists only the media that the link or the cache can play",
            .views = "all", .flags = QUFS_POLICY_OPEN);
