// SPDX-License-Identifier: GPL-2.0-only
// What modes and ACLs let one sender do to something in the past. Three places must all agree:
// where it was then, whatever is at that path now or was last, and where either has since gone.
#pragma once

#include <map>

#include "history/history.hpp"
#include "service/module.hpp"

namespace qufs::service {

// Whether a trail for this path leads all the way.
[[nodiscard]] bool reaches(const history::Trail& trail, std::string_view path);

// Whether every name on the trail still stands.
[[nodiscard]] bool is_live(const history::Trail& trail);

// The last moment at which a name that has `deleted` still existed.
[[nodiscard]] inline history::Moment just_before(history::Moment moment) {
    return {moment.value - 1};
}

// Serves one request.
class Gate {
  public:
    static constexpr size_t kHeirsMax = 256;

    Gate(history::History& history, const Request& sender) : history_(history), sender_(sender) {}

    [[nodiscard]] bool admits_all() const { return sender_.has(QUFS_REQUEST_READS_ALL); }

    // R_OK and X_OK for the end of the trail. Nothing if a directory on the way is closed. `path`
    // is the one that was asked for.
    [[nodiscard]] std::optional<unsigned> rights(const history::Trail& then,
                                                 const std::string& path);

    // Whether the directory at the end of the trail grants all of `wanted`.
    [[nodiscard]] bool grants(const history::Trail& directory, unsigned wanted);

    // Where the end of the trail is now, or was when it was deleted.
    [[nodiscard]] history::Trail now_of(std::span<const history::Entry> then);

    // Whatever has carried on a file's history: what is or last was at the path, where that and the
    // file itself have gone, what has taken their names there, and so on. If there are kHeirsMax,
    // there may be more.
    [[nodiscard]] std::vector<history::Trail> heirs(const history::Trail& then,
                                                    const std::string& path);

  private:
    [[nodiscard]] history::Trail latest_of(const std::string& path);
    [[nodiscard]] bool passes(std::span<const history::Entry> way) const;
    [[nodiscard]] unsigned rights_to(const history::Entry& entry) const;

    history::History& history_;
    const Request& sender_;
    std::map<history::NodeId, history::Trail> directories_;  // their whereabouts
    std::map<std::string, history::Trail> latest_;
};

}  // namespace qufs::service
