// SPDX-License-Identifier: GPL-2.0-only
#include "history/catalog/catalog.hpp"

#include <endian.h>
#include <fmt/format.h>

#include <array>

#include "io/file.hpp"

namespace qufs::history {
namespace {

constexpr uint32_t kApplicationId = 0x71756673;  // "qufs"
constexpr const char* kDraftName = "catalog.new";
constexpr size_t kDepthMax = 16384;  // a recorded path has at most 32 KiB

// The columns are in the order of each row's fields(). 9223372036854775807 is kForever.
constexpr const char* kTables = R"(
CREATE TABLE node(id INTEGER PRIMARY KEY, type, inode, generation, handle, born, gone, ctime,
                  doubted, target);
CREATE INDEX node_inode ON node(inode, gone);
CREATE TABLE link(parent, name, since, until, node, ending, origin_parent, origin_name, sweep,
                  PRIMARY KEY(parent, name, since)) WITHOUT ROWID;
CREATE INDEX link_node ON link(node, until);
CREATE INDEX link_until ON link(until) WHERE until < 9223372036854775807;
CREATE TABLE version(node, since, until, keeping, author, size, ctime, attributes, content,
                     PRIMARY KEY(node, since)) WITHOUT ROWID;
CREATE INDEX version_until ON version(until) WHERE until < 9223372036854775807;
CREATE TABLE former(node, aspect, until, value, PRIMARY KEY(node, aspect, until)) WITHOUT ROWID;
CREATE INDEX former_until ON former(until);
CREATE TABLE edit(node INTEGER PRIMARY KEY, changed, attributes, removed, removal_position, kept);
CREATE TABLE clock(since INTEGER PRIMARY KEY, offset);
CREATE TABLE mark(moment, name, PRIMARY KEY(moment, name)) WITHOUT ROWID;
CREATE TABLE head(line INTEGER PRIMARY KEY, consistency_point, position, mounted, earliest, latest,
                  synced, thinned, floor, last_node, versions, lost_versions, gaps);

CREATE TABLE object(name PRIMARY KEY, count) WITHOUT ROWID;
CREATE TABLE garbage(name PRIMARY KEY) WITHOUT ROWID;
CREATE TABLE page(number INTEGER PRIMARY KEY, name UNIQUE, twin UNIQUE);
CREATE TABLE local(key PRIMARY KEY, value) WITHOUT ROWID;
)";

void remove_log(int directory, const std::string& name) {
    if (::unlinkat(directory, (name + "-wal").c_str(), 0) < 0 && errno != ENOENT) {
        throw_errno("remove " + name + "-wal");
    }
}

void require_format(int64_t application, int64_t format) {
    if (application != kApplicationId || format < 1) {
        throw Error(EUCLEAN, fmt::format("{} is not a qufs catalog", kCatalogName));
    }
    if (format > kCatalogFormat) {
        throw Error(EPROTO, fmt::format("{} has format {}, and this qufs reads up to {}",
                                        kCatalogName, format, kCatalogFormat));
    }
}

}  // namespace

void FairMutex::lock() {
    std::unique_lock guard(mutex_);
    const uint64_t ticket = next_++;
    turn_.wait(guard, [&] { return serving_ == ticket; });
}

void FairMutex::unlock() {
    const std::lock_guard guard(mutex_);
    ++serving_;
    turn_.notify_all();
}

std::unique_ptr<Database> Catalog::open(int directory, bool writable) {
    // By hand first, since SQLite may create its log beside a file that is then refused.
    std::array<uint32_t, 18> header{};
    const Fd file = open_at(directory, kCatalogName, O_RDONLY | O_NOFOLLOW);
    checked(::pread(file.get(), header.data(), sizeof(header), 0), kCatalogName);
    require_format(be32toh(header[17]), be32toh(header[15]));

    auto database = std::make_unique<Database>(directory, kCatalogName, writable);
    require_format(database->integer("PRAGMA application_id"),
                   database->integer("PRAGMA user_version"));
    return database;
}

std::unique_ptr<Database> Catalog::create(int directory, Database* original) {
    std::unique_ptr<Database> database;
    if (directory < 0) {
        database = std::make_unique<Database>();
    } else {
        remove_log(directory, kDraftName);
        ::unlinkat(directory, kDraftName, 0);
        (void)open_at(directory, kDraftName, O_WRONLY | O_CREAT | O_EXCL, 0600);
        database = std::make_unique<Database>(directory, kDraftName, true);
        database->execute("PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL");
    }
    if (original != nullptr) {
        database->copy_from(*original);
    } else {
        database->execute(
            fmt::format("BEGIN; PRAGMA application_id = {}; PRAGMA user_version = {}; {}"
                        "INSERT INTO node VALUES(1, {}, 0, 0, x'', 0, {}, 0, 0, x''); COMMIT",
                        kApplicationId, kCatalogFormat, kTables, S_IFDIR, kForever.value));
    }
    return database;
}

void Catalog::install(std::unique_ptr<Database> database, int directory) {
    if (database->in_transaction()) {
        database->execute("ROLLBACK");
    }
    database->fold_log(0);
    database.reset();
    remove_log(directory, kDraftName);
    // The old log must be gone first, or it would be applied to the new file.
    remove_log(directory, kCatalogName);
    const Fd readable = open_at(directory, ".", O_RDONLY | O_DIRECTORY);
    checked(::fsync(readable.get()), "sync the state directory");
    checked(::renameat(directory, kDraftName, directory, kCatalogName), "install the catalog");
    checked(::fsync(readable.get()), "sync the state directory");
}

Catalog::Catalog(std::unique_ptr<Database> database) : database_(std::move(database)) {
    for_each_table([&]<typename Row>(Row row) {
        const std::vector<char> marks(std::tuple_size_v<decltype(Row::fields(row))>, '?');
        std::vector<std::string> keys;
        Query columns(*database_, fmt::format("PRAGMA table_info({})", Row::kTable));
        while (keys.size() < Row::kKeys && columns.step()) {
            keys.push_back(fmt::format("{} = ?", columns.bytes(1)));
        }
        put_sql_.resize(Row::kTag + 1);
        erase_sql_.resize(Row::kTag + 1);
        put_sql_[Row::kTag] =
            fmt::format("REPLACE INTO {} VALUES({})", Row::kTable, fmt::join(marks, ","));
        erase_sql_[Row::kTag] =
            fmt::format("DELETE FROM {} WHERE {}", Row::kTable, fmt::join(keys, " AND "));
    });
    roll_back();
}

std::string Catalog::select_sql(std::string_view table, std::string_view where) {
    return std::string("SELECT * FROM ").append(table).append(" ").append(where);
}

void Catalog::reload_head() {
    head_ = first<HeadRow>("WHERE line = 0").value_or(HeadRow{});
}

std::string Catalog::local(std::string_view key) {
    Query query(*database_, "SELECT value FROM local WHERE key = ?");
    query.bind(key);
    return query.step() ? std::string(query.bytes(0)) : "";
}

void Catalog::set_local(std::string_view key, std::string_view value) {
    run("REPLACE INTO local VALUES(?, ?)", key, value);
}

size_t Catalog::replay(std::string_view changes) {
    Decoder decoder(changes);
    size_t applied = 0;
    try {
        while (decoder.left() > 0) {
            int tag = 0;
            bool known = false;
            decoder(tag);
            for_each_table([&]<typename Row>(Row row) {
                if (tag == Row::kTag) {
                    std::apply(decoder, Row::fields(row));
                    put(row);
                } else if (tag == -Row::kTag) {
                    for_each_key(row, [&](auto& field) { decoder(field); });
                    erase(row);
                }
                known |= tag == Row::kTag || tag == -Row::kTag;
            });
            if (!known) {
                throw Error(EUCLEAN, fmt::format("the journal has a row of unknown kind {}", tag));
            }
            applied = changes.size() - decoder.left();
        }
    } catch (const Error& error) {
        if (error.code() != EBADMSG) {
            throw;
        }
    }
    (void)changes_.take();
    return applied;
}

void Catalog::commit() {
    database_->execute("COMMIT; BEGIN");
}

void Catalog::roll_back() {
    database_->execute(database_->in_transaction() ? "ROLLBACK; BEGIN" : "BEGIN");
    (void)changes_.take();
    ++revision_;
    reload_head();
}

void Catalog::fold_log(int64_t bytes_min) {
    database_->execute("COMMIT");
    try {
        database_->fold_log(bytes_min);
    } catch (const Error& error) {
        // The log serves as well, and what follows a commit frees space.
        if (error.code() != ENOSPC) {
            throw;
        }
    }
    database_->execute("BEGIN");
}

NodeRow Catalog::node(NodeId id) {
    auto row = first<NodeRow>("WHERE id = ?", id);
    if (!row) {
        throw Error(ESTALE, fmt::format("file {} is no longer in the catalog", plain(id)));
    }
    return std::move(*row);
}

std::optional<LinkRow> Catalog::link_at(NodeId parent, std::string_view name, Moment at) {
    auto link = first<LinkRow>("WHERE parent = ? AND name = ? AND since <= ? ORDER BY since DESC",
                               parent, name, at);
    return link && link->until > at ? link : std::nullopt;
}

std::optional<LinkRow> Catalog::last_link(NodeId parent, std::string_view name) {
    return first<LinkRow>("WHERE parent = ? AND name = ? ORDER BY since DESC", parent, name);
}

std::optional<VersionRow> Catalog::last_version(NodeId node) {
    return first<VersionRow>("WHERE node = ? ORDER BY since DESC", node);
}

std::optional<LinkRow> Catalog::name_of(NodeId node, Moment at) {
    auto link = first<LinkRow>(
        "WHERE node = ?1 AND until > ?2 AND since <= ?2 ORDER BY since DESC LIMIT 1", node, at);
    if (!link) {
        link = first<LinkRow>("WHERE node = ? AND until <= ? ORDER BY until DESC", node, at);
    }
    return link ? link : first<LinkRow>("WHERE node = ? ORDER BY until", node);
}

std::string Catalog::path_of(NodeId node, Moment at) {
    std::string path;
    for (size_t depth = 0; node != NodeId::root && depth < kDepthMax; ++depth) {
        const auto link = name_of(node, at);
        if (!link) {
            break;
        }
        path.insert(0, "/" + link->name);
        node = link->parent;
        at = std::min(at, before(link->until));
    }
    return path.empty() ? "/" : path;
}

std::optional<NodeRow> Catalog::identify(const FileId& file) {
    for (NodeRow& node : all<NodeRow>("WHERE inode = ? AND gone = ?", file.inode, kForever)) {
        if (node.type != S_IFDIR && node.file.same_file(file)) {
            return std::move(node);
        }
    }
    return std::nullopt;
}

std::optional<EditRow> Catalog::edit_of(NodeId node) {
    return first<EditRow>("WHERE node = ?", node);
}

}  // namespace qufs::history
