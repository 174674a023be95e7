// SPDX-License-Identifier: GPL-2.0-only
// The lower as it was last seen: each file's names and extents, in SQLite, and the back references
// of those extents. The database's commit decides which CP of the index counts.
// docs/formats/backref.md describes both.
//
// After a throw it must be opened again. Not thread-safe.
#pragma once

#include "backref/index.hpp"
#include "io/database.hpp"
#include "sectors/layout.hpp"

namespace qufs::sectors {

using backref::File;

// The parent of the lower's root, whose name is ".".
inline constexpr File kAboveRoot{0};

class Atlas {
  public:
    // Makes what is missing. With a directory of -1 it lasts only as long as it is open. Throws
    // EPROTO for a newer format, which it leaves untouched, and EUCLEAN or EBADMSG for damage.
    Atlas(int directory, uint64_t device_sectors);
    static void destroy(int directory);

    // The name leads to this file. A directory that is new becomes unlisted.
    void put(File parent, const std::string& name, const Found& found,
             const std::vector<Extent>& extents);
    // A file that has no other name is forgotten. Such a directory becomes unlisted, so that what
    // it held is forgotten too.
    void unlink(File parent, const std::string& name);

    // The directories whose names must be compared with the lower's.
    [[nodiscard]] std::optional<File> next_unlisted();
    void set_listed(File directory, bool is_listed);
    // Names that are not put after this are stale.
    void begin_listing() { ++listing_; }
    // In order, from the first past `after`.
    [[nodiscard]] std::vector<std::string> stale_names(File directory, const std::string& after,
                                                       size_t limit);

    // Each is the names that lead to it from the root's ".".
    [[nodiscard]] std::vector<std::vector<std::string>> paths(File file, size_t limit);
    [[nodiscard]] backref::Index& index() { return *index_; }
    [[nodiscard]] uint64_t files() const { return files_; }

    [[nodiscard]] bool has_changes() const { return database_->in_transaction(); }
    void commit();

  private:
    struct Node {
        bool is_directory;
        std::vector<Extent> extents;
    };

    template <typename... Values>
    void change(const std::string& sql, const Values&... values);
    void open_database(int directory);
    [[nodiscard]] std::optional<Node> node(File file);
    [[nodiscard]] std::optional<File> named(File parent, const std::string& name);
    [[nodiscard]] std::vector<std::pair<File, std::string>> names_of(File file, size_t limit);
    void reindex(File file, const std::vector<Extent>& before, const std::vector<Extent>& after);

    std::optional<Database> database_;
    std::optional<backref::Index> index_;
    int64_t listing_ = 0;
    uint64_t files_ = 0;
};

}  // namespace qufs::sectors
