// SPDX-License-Identifier: GPL-2.0-only
#include "sectors/atlas.hpp"

#include <fmt/core.h>
#include <sys/mman.h>

#include <algorithm>
#include <set>

#include "io/file.hpp"

namespace qufs::sectors {
namespace {

constexpr int64_t kVersion = 1;
constexpr const char* kDatabaseName = "files.db";
constexpr const char* kLogName = "files.db-wal";
constexpr const char* kIndexName = "index";
constexpr int64_t kLogBytesMax = 4 << 20;

constexpr const char* kSchema = R"(
    CREATE TABLE head (cp INT, listing INT, files INT);
    INSERT INTO head VALUES (0, 0, 0);
    CREATE TABLE files (inode INTEGER PRIMARY KEY, is_directory INT, extents BLOB);
    CREATE TABLE names (parent INT, name BLOB, inode INT, listing INT, PRIMARY KEY (parent, name))
        WITHOUT ROWID;
    CREATE INDEX names_by_inode ON names (inode);
    CREATE TABLE unlisted (inode INTEGER PRIMARY KEY))";

int64_t plain(File file) {
    return static_cast<int64_t>(file);
}

File file_in(const Query& query, int column) {
    return static_cast<File>(query.integer(column));
}

std::string encode(const std::vector<Extent>& extents) {
    std::string bytes;
    Extent last;
    for (const Extent& extent : extents) {
        put_varint(bytes, zigzag(extent.offset - last.offset - last.length));
        put_varint(bytes, zigzag(extent.sector - last.sector - last.length));
        put_varint(bytes, extent.length);
        last = extent;
    }
    return bytes;
}

std::vector<Extent> decode(std::string_view stored) {
    std::vector<Extent> extents;
    Extent last;
    for (VarintReader bytes(stored, "a file's list of extents"); bytes.left() > 0;) {
        last = {last.offset + last.length + unzigzag(bytes.next()),
                last.sector + last.length + unzigzag(bytes.next()),
                static_cast<uint32_t>(bytes.next())};
        extents.push_back(last);
    }
    return extents;
}

std::shared_ptr<Disk> open_index(int directory) {
    if (directory >= 0) {
        return open_disk(directory, kIndexName, Access::read_write);
    }
    const Fd memory(checked(::memfd_create("qufs-index", MFD_CLOEXEC), "cannot make an index"));
    return open_disk(AT_FDCWD, descriptor_path(memory.get()), Access::read_write);
}

}  // namespace

Atlas::Atlas(int directory, uint64_t device_sectors) {
    open_database(directory);
    listing_ = database_->integer("SELECT listing FROM head");
    files_ = database_->integer("SELECT files FROM head");
    index_.emplace(open_index(directory), backref::Settings{.blocks = device_sectors},
                   static_cast<backref::Cp>(database_->integer("SELECT cp FROM head")));
}

void Atlas::open_database(int directory) {
    if (directory < 0) {
        database_.emplace();
    } else {
        static_cast<void>(open_at(directory, kDatabaseName, O_RDWR | O_CREAT | O_NOFOLLOW, 0600));
        database_.emplace(directory, kDatabaseName, true);
    }
    const int64_t version = database_->integer("PRAGMA user_version");
    if (version > kVersion) {
        throw Error(EPROTO, fmt::format("{} is of format {}, and this qufs knows {}", kDatabaseName,
                                        version, kVersion));
    }
    if (version == 0) {
        database_->execute(
            fmt::format("PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL;"
                        "BEGIN; {}; PRAGMA user_version = {}; COMMIT",
                        kSchema, kVersion));
    }
}

void Atlas::destroy(int directory) {
    for (const char* name : {kLogName, kDatabaseName, kIndexName}) {
        if (::unlinkat(directory, name, 0) != 0 && errno != ENOENT) {
            throw_errno("cannot remove the index of sectors");
        }
    }
}

template <typename... Values>
void Atlas::change(const std::string& sql, const Values&... values) {
    if (!database_->in_transaction()) {
        database_->execute("BEGIN");
    }
    Query query(*database_, sql);
    (query.bind(values), ...);
    query.step();
}

std::optional<Atlas::Node> Atlas::node(File file) {
    Query query(*database_, "SELECT is_directory, extents FROM files WHERE inode = ?");
    query.bind(plain(file));
    if (!query.step()) {
        return std::nullopt;
    }
    return Node{query.integer(0) != 0, decode(query.bytes(1))};
}

std::optional<File> Atlas::named(File parent, const std::string& name) {
    Query query(*database_, "SELECT inode FROM names WHERE parent = ? AND name = ?");
    query.bind(plain(parent));
    query.bind(name);
    return query.step() ? std::optional(file_in(query, 0)) : std::nullopt;
}

std::vector<std::pair<File, std::string>> Atlas::names_of(File file, size_t limit) {
    Query query(*database_, "SELECT parent, name FROM names WHERE inode = ?");
    query.bind(plain(file));
    std::vector<std::pair<File, std::string>> names;
    while (names.size() < limit && query.step()) {
        names.emplace_back(file_in(query, 0), query.bytes(1));
    }
    return names;
}

void Atlas::reindex(File file, const std::vector<Extent>& before,
                    const std::vector<Extent>& after) {
    const auto each_missing = [&](const auto& extents, const auto& from, auto update) {
        for (const Extent& extent : extents) {
            if (!std::ranges::binary_search(from, extent)) {
                ((*index_).*
                 update)({extent.sector, extent.length, backref::Line::root, file, extent.offset});
            }
        }
    };
    each_missing(before, after, &backref::Index::remove);
    each_missing(after, before, &backref::Index::add);
}

void Atlas::put(File parent, const std::string& name, const Found& found,
                const std::vector<Extent>& extents) {
    const File file = found.inode();
    if (named(parent, name).value_or(file) != file) {
        unlink(parent, name);
    }
    const std::optional<Node> old = node(file);
    const bool was_directory = old && old->is_directory;
    if (found.is_directory() || was_directory) {  // which has one name
        change("DELETE FROM names WHERE inode = ?", plain(file));
    }
    change("INSERT OR REPLACE INTO names VALUES (?, ?, ?, ?)", plain(parent), name, plain(file),
           listing_);
    if (found.is_directory() != was_directory) {
        set_listed(file, false);
    } else if (old && old->extents == extents) {
        return;
    }
    reindex(file, old ? old->extents : std::vector<Extent>(), extents);
    change("INSERT OR REPLACE INTO files VALUES (?, ?, ?)", plain(file),
           int64_t{found.is_directory()}, encode(extents));
    files_ += old ? 0 : 1;
}

void Atlas::unlink(File parent, const std::string& name) {
    const std::optional<File> file = named(parent, name);
    if (!file) {
        return;
    }
    change("DELETE FROM names WHERE parent = ? AND name = ?", plain(parent), name);
    if (const std::optional<Node> old = node(*file); old && names_of(*file, 1).empty()) {
        reindex(*file, old->extents, {});
        change("DELETE FROM files WHERE inode = ?", plain(*file));
        --files_;
        if (old->is_directory) {
            set_listed(*file, false);
        }
    }
}

std::optional<File> Atlas::next_unlisted() {
    Query query(*database_, "SELECT inode FROM unlisted LIMIT 1");
    return query.step() ? std::optional(file_in(query, 0)) : std::nullopt;
}

void Atlas::set_listed(File directory, bool is_listed) {
    change(is_listed ? "DELETE FROM unlisted WHERE inode = ?"
                     : "INSERT OR IGNORE INTO unlisted VALUES (?)",
           plain(directory));
}

std::vector<std::string> Atlas::stale_names(File directory, const std::string& after,
                                            size_t limit) {
    Query query(
        *database_,
        "SELECT name FROM names WHERE parent = ? AND name > ? AND listing < ? ORDER BY name");
    query.bind(plain(directory));
    query.bind(after);
    query.bind(listing_);
    std::vector<std::string> names;
    while (names.size() < limit && query.step()) {
        names.emplace_back(query.bytes(0));
    }
    return names;
}

std::vector<std::vector<std::string>> Atlas::paths(File file, size_t limit) {
    std::vector<std::vector<std::string>> found;
    for (auto [parent, name] : names_of(file, limit)) {
        std::vector<std::string> path{name};
        // Directories that were seen at different times may each be inside the other.
        for (std::set<File> passed; parent != kAboveRoot && passed.insert(parent).second;) {
            const auto above = names_of(parent, 1);
            if (!above.empty()) {
                parent = above[0].first;
                path.push_back(above[0].second);
            }
        }
        if (parent == kAboveRoot) {
            found.emplace_back(path.rbegin(), path.rend());
        }
    }
    return found;
}

void Atlas::commit() {
    index_->compact_if_due();
    index_->commit([&](backref::Cp cp) {
        change("UPDATE head SET cp = ?, listing = ?, files = ?", static_cast<int64_t>(cp), listing_,
               static_cast<int64_t>(files_));
        database_->execute("COMMIT");
        database_->sync_log();
    });
    if (database_->log_bytes() > kLogBytesMax) {
        database_->fold_log();
    }
}

}  // namespace qufs::sectors
