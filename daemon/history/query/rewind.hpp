// SPDX-License-Identifier: GPL-2.0-only
// The live tree runs ahead of ingest. This is that tree as it was where ingest stands, which is the
// one that the catalog describes: the records in between are undone.
#pragma once

#include <map>

#include "history/catalog/context.hpp"

namespace qufs::history {

inline constexpr int kLooksMax = 16;  // at a path that is renamed each time

// These are LiveTree's, and need the catalog's lock. They throw EAGAIN if ingest is very far
// behind, or if the path will not hold still.
class Rewind {
  public:
    explicit Rewind(const Context& context) : context_(context), catalog_(context.catalog) {}

    [[nodiscard]] std::optional<LiveEntry> stat(const std::string& path);
    [[nodiscard]] std::optional<LiveEntry> stat(const FileId& file);
    // May also give names that came later. Lets go of the lock meanwhile.
    [[nodiscard]] std::vector<std::string> list(const std::string& path, const std::string& after,
                                                size_t limit);

  private:
    // What a record did to a name.
    struct Change {
        enum class Kind { made, removed, moved };

        Kind kind;
        uint64_t position;
        uint64_t step_end;
        std::string destination;
    };

    // A change of a name in a directory.
    struct Touch {
        uint64_t position;
        timespec mtime;  // of the directory, before it
    };

    // What has become of a path's file.
    struct Fate {
        std::vector<std::string> paths;  // that it has had, in order
        std::vector<uint64_t> ends;      // of the steps that took those from it
        bool live = true;                // at the last path
        std::optional<uint64_t> removal;

        bool operator==(const Fate&) const = default;
    };

    void read_spool();
    void flush();
    void note(const Record& record, uint64_t step_end);
    [[nodiscard]] Fate fate_of(const std::string& path) const;
    // Calls look(fate) until no record has changed the fate meanwhile.
    Fate follow(const std::string& path, const std::function<void(const Fate&)>& look);
    [[nodiscard]] const Touch* first_touch(const Fate& fate) const;
    // Returns the position of the record that gave them, if one did.
    std::optional<uint64_t> undo_attributes(LiveEntry& live);

    const Context& context_;
    Catalog& catalog_;
    // By path and then position, from the spool between `start_` and `end_`.
    std::map<std::string, std::vector<Change>, std::less<>> changes_;
    std::map<std::string, std::vector<Touch>> touches_;
    size_t change_count_ = 0;
    uint64_t start_ = 0;
    SpoolCursor end_;
};

}  // namespace qufs::history
