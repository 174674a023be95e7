// SPDX-License-Identifier: GPL-2.0-only
#include "history/catalog/catalog.hpp"

#include <endian.h>
#include <fmt/format.h>

#include <algorithm>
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
                  doubted, target, rewritten);
CREATE INDEX node_inode ON node(inode, gone);
CREATE TABLE link(parent, name, since, until, node, ending, origin_parent, origin_name, sweep,
                  PRIMARY KEY(parent, name, since)) WITHOUT ROWID;
CREATE INDEX link_node ON link(node, until);
CREATE INDEX link_until ON link(until) WHERE until < 9223372036854775807;
CREATE TABLE version(node, since, until, keeping, author, size, ctime, attributes, content,
                     overwritten, summary, cost, payer, PRIMARY KEY(node, since)) WITHOUT ROWID;
CREATE INDEX version_held ON version(node, since) WHERE summary > 0;
CREATE INDEX version_until ON version(until) WHERE until < 9223372036854775807;
CREATE TABLE former(node, aspect, until, value, PRIMARY KEY(node, aspect, until)) WITHOUT ROWID;
CREATE INDEX former_until ON former(until);
CREATE TABLE edit(node INTEGER PRIMARY KEY, changed, reattributed, attributes, removed,
                  removal_position, kept);
CREATE TABLE clock(since INTEGER PRIMARY KEY, offset);
CREATE TABLE mark(moment, name, schedule, PRIMARY KEY(moment, name)) WITHOUT ROWID;
CREATE TABLE kept(node INTEGER PRIMARY KEY, kept, bytes);
CREATE TABLE head(line INTEGER PRIMARY KEY, consistency_point, position, mounted, strict, earliest,
                  latest, synced, thinned, floor, last_node, versions, lost_versions, gaps,
                  last_object, summary, held_bytes, owes_scan);

CREATE TABLE object(name PRIMARY KEY, number, height, count, summary, held, bytes) WITHOUT ROWID;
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
        throw Error(
            EPROTO,
            fmt::format(
                "{} has format version {}, and this qufs reads only up to {}; use a newer qufs",
                kCatalogName, format, kCatalogFormat));
    }
}

struct Header {
    int64_t application = 0;
    int64_t format = 0;
};

// By hand, since SQLite may create its log beside a file that is then refused.
Header read_header(int directory) {
    std::array<uint32_t, 18> words{};
    const Fd file = open_at(directory, kCatalogName, O_RDONLY | O_NOFOLLOW);
    checked(::pread(file.get(), words.data(), sizeof(words), 0), kCatalogName);
    return {be32toh(words[17]), be32toh(words[15])};
}

}  // namespace

void Catalog::refuse_newer(int directory) {
    const Header header = stat_at(directory, kCatalogName) ? read_header(directory) : Header{};
    if (header.application == kApplicationId && header.format > kCatalogFormat) {
        require_format(header.application, header.format);
    }
}

std::unique_ptr<Database> Catalog::open(int directory, bool writable, DiskGuard guard) {
    const Header header = read_header(directory);
    require_format(header.application, header.format);

    auto database = std::make_unique<Database>(directory, kCatalogName, writable, std::move(guard));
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
        database->use_checksums();
        database->execute("PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL");
    }
    if (original != nullptr) {
        database->copy_from(*original);
    } else {
        database->execute(
            fmt::format("BEGIN; PRAGMA application_id = {}; PRAGMA user_version = {}; {}"
                        "INSERT INTO node VALUES(1, {}, 0, 0, x'', 0, {}, 0, 0, x'', 0); COMMIT",
                        kApplicationId, kCatalogFormat, kTables, S_IFDIR, kForever.value));
    }
    return database;
}

void Catalog::install(std::unique_ptr<Database> database, int directory) {
    if (database->in_transaction()) {
        database->execute("ROLLBACK");
    }
    database->fold_log();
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
    for_each_table([&]<typename Row>(const Row& row) {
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
    const auto held = lock();
    roll_back();
}

std::string Catalog::select_sql(std::string_view table, std::string_view where) {
    return std::string("SELECT * FROM ").append(table).append(" ").append(where);
}

Database& Catalog::database() {
    mutex_.assert_held();
    if (!database_->in_transaction()) {
        throw Error(EIO, fmt::format("{} has lost its latest changes to a failure", kCatalogName));
    }
    return *database_;
}

void Catalog::reload() {
    head_ = first<HeadRow>("WHERE line = 0").value_or(HeadRow{});
    recent_ = {};
    load_snapshots();
    recent_.clocks = all<ClockRow>("ORDER BY since");
    for (const EditRow& edit : all<EditRow>("")) {
        recent_.edits.emplace(edit.node, edit);
        recent_.written_edits.insert(edit.node);
    }
}

Recent::Node* Catalog::recent(NodeId id) {
    mutex_.assert_held();
    const auto found = recent_.nodes.find(id);
    return found == recent_.nodes.end() ? nullptr : &found->second;
}

void Catalog::put(const NodeRow& row) {
    mutex_.assert_held();
    if (recent_.unwritten_nodes >= Recent::kNodesMax) {
        settle_nodes();
        recent_.nodes.clear();
    }
    Recent::Node& node = recent_.nodes[row.id];
    node.row = row;
    recent_.unwritten_nodes += std::exchange(node.unwritten, true) ? 0 : 1;
    ++revision_;
}

void Catalog::add(NodeRow& row) {
    row.id = NodeId{++head_.last_node};
    put(row);
    Recent::Node& node = recent_.nodes.at(row.id);
    node.last_version.known = node.name.known = true;
}

void Catalog::erase(const NodeRow& row) {
    unwrite(row);
    recent_.nodes.erase(row.id);
}

void Catalog::put(const LinkRow& row) {
    write(row);
    if (const auto last = recent_.last_links.find({row.parent, row.name});
        last != recent_.last_links.end()) {
        last->second.offer(row);
    }
    if (Recent::Node* node = recent(row.node)) {
        const bool only = node->name.known && !node->name.row;
        node->name = {only, row};
    }
}

void Catalog::erase(const LinkRow& row) {
    unwrite(row);
    recent_.last_links.erase({row.parent, row.name});
    if (Recent::Node* node = recent(row.node)) {
        node->name = {};
    }
}

void Catalog::put(const VersionRow& row) {
    write(row);
    if (Recent::Node* node = recent(row.node)) {
        node->last_version.offer(row);
    }
}

void Catalog::erase(const VersionRow& row) {
    unwrite(row);
    if (Recent::Node* node = recent(row.node)) {
        node->last_version = {};
    }
}

void Catalog::put(const EditRow& row) {
    mutex_.assert_held();
    recent_.edits.insert_or_assign(row.node, row);
    recent_.changed_edits.insert(row.node);
    ++revision_;
}

void Catalog::erase(const EditRow& row) {
    mutex_.assert_held();
    const NodeId node = row.node;
    if (recent_.written_edits.erase(node) > 0) {
        unwrite(row);
    }
    recent_.changed_edits.erase(node);
    recent_.edits.erase(node);
    ++revision_;
}

void Catalog::put(const ClockRow& row) {
    write(row);
    recent_.clocks = all<ClockRow>("ORDER BY since");
}

void Catalog::load_snapshots() {
    recent_.snapshots.clear();
    for (const MarkRow& mark : all<MarkRow>("WHERE name != ? ORDER BY moment", "")) {
        recent_.snapshots.push_back(mark.moment);
    }
}

void Catalog::put(const MarkRow& row) {
    write(row);
    load_snapshots();
}

void Catalog::erase(const MarkRow& row) {
    unwrite(row);
    load_snapshots();
}

bool Catalog::is_held(Moment since, Moment until) const {
    const auto snapshot = std::ranges::lower_bound(recent_.snapshots, since);
    return snapshot != recent_.snapshots.end() && *snapshot < until;
}

KeptId Catalog::kept_of(NodeId node) {
    return first<KeptRow>("WHERE node = ?", node).value_or(KeptRow{}).kept;
}

void Catalog::for_each_version(const std::function<void(const VersionRow&)>& visit) {
    for (VersionRow last;;) {
        const auto versions = all<VersionRow>(
            "WHERE (node, since) > (?, ?) ORDER BY node, since LIMIT 256", last.node, last.since);
        if (versions.empty()) {
            return;
        }
        std::ranges::for_each(versions, std::cref(visit));
        last = versions.back();
    }
}

void Catalog::settle_nodes() {
    for (auto& [id, node] : recent_.nodes) {
        if (std::exchange(node.unwritten, false)) {
            write(node.row);
        }
    }
    recent_.unwritten_nodes = 0;
}

void Catalog::settle() {
    settle_nodes();
    for (const NodeId node : std::exchange(recent_.changed_edits, {})) {
        write(recent_.edits.at(node));
        recent_.written_edits.insert(node);
    }
}

std::string Catalog::clear_changes() {
    erased_bytes_ = 0;
    return changes_.take();
}

std::string Catalog::take_changes() {
    settle();
    return clear_changes();
}

uint64_t Catalog::fingerprint() {
    settle();
    uint64_t sum = 0;
    for_each_table([&]<typename Row>(const Row&) {
        scan<Row>("", [&](const Row& row) {
            Encoder bytes;
            encode(bytes, row);
            sum += Row::kTag == HeadRow::kTag ? 0 : std::hash<std::string>()(bytes.take());
            return true;
        });
    });
    return sum;
}

std::string Catalog::local(std::string_view key) {
    Query query(database(), "SELECT value FROM local WHERE key = ?");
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
                    write(row);
                } else if (tag == -Row::kTag) {
                    for_each_key(row, [&](auto& field) { decoder(field); });
                    unwrite(row);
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
    clear_changes();
    return applied;
}

void Catalog::commit() {
    settle();
    database().execute("COMMIT; BEGIN");
}

void Catalog::roll_back() {
    mutex_.assert_held();
    database_->execute(database_->in_transaction() ? "ROLLBACK; BEGIN" : "BEGIN");
    clear_changes();
    ++revision_;
    reload();
}

void Catalog::fold_log(int64_t bytes_min) {
    if (database().log_bytes() < bytes_min) {
        return;
    }
    database_->execute("COMMIT");
    try {
        database_->fold_log();
    } catch (const Error& error) {
        // The log serves as well, and what follows a commit frees space.
        if (error.code() != ENOSPC) {
            throw;
        }
    }
    database_->execute("BEGIN");
}

void Catalog::rewrite() {
    database().execute("COMMIT; VACUUM");
    database_->fold_log();
    database_->execute("BEGIN");
}

std::optional<NodeRow> Catalog::find_node(NodeId id) {
    if (const Recent::Node* node = recent(id)) {
        return node->row;
    }
    auto row = first<NodeRow>("WHERE id = ?", id);
    if (row) {
        if (recent_.nodes.size() >= 2 * Recent::kNodesMax) {
            std::erase_if(recent_.nodes, [](const auto& node) { return !node.second.unwritten; });
        }
        recent_.nodes.emplace(id, Recent::Node{*row});
    }
    return row;
}

std::vector<NodeRow> Catalog::nodes_of(uint64_t inode, Moment gone_min) {
    static const std::string sql = "SELECT id FROM node WHERE inode = ? AND gone >= ?";
    std::vector<NodeRow> nodes;
    for (const auto& [id, node] : recent_.nodes) {
        if (node.unwritten && node.row.file.inode == inode && node.row.gone >= gone_min) {
            nodes.push_back(node.row);
        }
    }
    Query ids(database(), sql);
    ids.bind(plain(inode));
    ids.bind(plain(gone_min));
    while (ids.step()) {
        const NodeId id{ids.integer(0)};
        if (const Recent::Node* known = recent(id); known == nullptr || !known->unwritten) {
            nodes.push_back(node(id));
        }
    }
    std::ranges::sort(nodes, std::greater(), &NodeRow::gone);
    return nodes;
}

NodeRow Catalog::node(NodeId id) {
    auto row = find_node(id);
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
    mutex_.assert_held();
    if (recent_.last_links.size() >= Recent::kNamesMax) {
        recent_.last_links.clear();
    }
    return recent_.last_links[{parent, std::string(name)}].get([&] {
        return first<LinkRow>("WHERE parent = ? AND name = ? ORDER BY since DESC", parent, name);
    });
}

std::optional<VersionRow> Catalog::last_version(NodeId node) {
    const auto search = [&] {
        return first<VersionRow>("WHERE node = ? ORDER BY since DESC", node);
    };
    Recent::Node* known = recent(node);
    return known != nullptr ? known->last_version.get(search) : search();
}

std::optional<LinkRow> Catalog::name_of(NodeId node, Moment at) {
    const auto search = [&] { return search_name(node, at); };
    Recent::Node* known = at == kPresent ? recent(node) : nullptr;
    return known != nullptr ? known->name.get(search) : search();
}

std::optional<LinkRow> Catalog::search_name(NodeId node, Moment at) {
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
    mutex_.assert_held();
    const auto is_it = [&](const NodeRow& node) {
        return node.file.inode == file.inode && node.gone == kForever && node.type != S_IFDIR &&
               node.file.same_file(file);
    };
    // The newest first, which is what a file's later records ask for.
    for (auto node = recent_.nodes.rbegin(); node != recent_.nodes.rend(); ++node) {
        if (is_it(node->second.row)) {
            return node->second.row;
        }
    }
    for (NodeRow& node : nodes_of(file.inode, kForever)) {
        if (is_it(node)) {
            return std::move(node);
        }
    }
    return std::nullopt;
}

std::optional<EditRow> Catalog::edit_of(NodeId node) {
    const auto edit = recent_.edits.find(node);
    return edit == recent_.edits.end() ? std::nullopt : std::optional(edit->second);
}

}  // namespace qufs::history
