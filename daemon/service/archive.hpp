// SPDX-License-Identifier: GPL-2.0-only
// History as one sender may see it. Views and commands get nothing except through here.
//
// Paths are from the lower root. A way that is closed gives EACCES whether or not the path exists,
// and a name that existed only while its directory was closed gives ENOENT.
#pragma once

#include "service/censor.hpp"
#include "service/gate.hpp"

namespace qufs::service {

struct Sight {
    history::Entry entry;  // without its key, and with only what the sender may know
    unsigned access = 0;   // R_OK and X_OK
    Release release{};     // of a regular file
    uint64_t inode = 0;    // of a regular file: equal for its links, and different for other bytes
};

// Serves one request.
class Archive {
  public:
    // These return false to stop.
    using NameVisitor = std::function<bool(const std::string& name)>;
    using EntryVisitor = std::function<bool(const history::Trail& trail)>;

    // Waits until history has seen every finished change. The base of a clone is shown as any
    // caller may see it, with modes that say who those are.
    Archive(Parts& parts, const Request& sender, bool is_base = false);

    [[nodiscard]] history::History& history() const { return history_; }

    [[nodiscard]] Sight look(const std::string& path, history::When when);
    // For a trail that list() has given.
    [[nodiscard]] Sight look(const history::Trail& trail, history::When when);
    // In byte order. The directory must grant `wanted`. Returns whether it came to the end.
    bool list(const std::string& path, history::When when, unsigned wanted, std::string after,
              const EntryVisitor& visit);

    // The path as it is now or was last.
    [[nodiscard]] Sight latest(const std::string& path);
    // Likewise, each name that has been in a directory at this path.
    void names(const std::string& path, std::string after, const NameVisitor& visit);
    // `path` is the one whose log has the version, and latest() has admitted it. A version from a
    // place that is closed to the sender has no attributes, and leaves `version` with no path.
    [[nodiscard]] Sight look(const std::string& path, history::Version& version);

    // The stored file that a live container's logical name stands for; or else the path.
    [[nodiscard]] std::string stored_path(const std::string& path);

    // A number that is never 0, and tells nothing of the parts.
    [[nodiscard]] uint64_t number_for(std::string_view first, std::string_view second) const;

  private:
    [[nodiscard]] Sight look(const history::Trail& trail, const std::string& path,
                             history::When when);
    [[nodiscard]] unsigned admit(const history::Trail& trail, const std::string& path);
    [[nodiscard]] bool was_open(const history::Trail& trail, unsigned wanted);
    [[nodiscard]] bool was_last_open(const history::Trail& latest, unsigned wanted);
    // Whether a sender who knows one path could have found the trail's by listing directories.
    [[nodiscard]] bool could_learn(const history::Trail& trail, const std::string& known);
    [[nodiscard]] Sight show(const history::Trail& then, const std::string& path,
                             history::Moment moment, unsigned rights);

    Parts& parts_;
    const Request& sender_;
    history::History& history_;
    Gate gate_;
    Censor censor_;
    bool is_base_;
};

// Joins a relative path that a user gave to a normal one. Throws ENOENT for "..", a NUL or .qufs.
[[nodiscard]] std::string path_beneath(std::string path, std::string_view relative);

}  // namespace qufs::service
