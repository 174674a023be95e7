// SPDX-License-Identifier: GPL-2.0-only
// The catalog's tables. A transaction is always open, and its commit is the consistency point.
#pragma once

#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <vector>

#include "history/catalog/codec.hpp"
#include "history/catalog/fair_mutex.hpp"
#include "history/catalog/recent.hpp"
#include "io/database.hpp"

namespace qufs::history {

inline constexpr int kCatalogFormat = 1;
inline constexpr const char* kCatalogName = "catalog.db";

// Every use needs the lock. Only the writer changes anything, so what it has read stays true while
// it lets go.
class Catalog {
  public:
    using Lock = std::unique_lock<FairMutex>;

    // Throws EPROTO if the directory has a catalog of a newer format. Changes nothing.
    static void refuse_newer(int directory);
    // Throws EPROTO for a newer format, and EUCLEAN for a file that is no catalog.
    static std::unique_ptr<Database> open(int directory, bool writable, DiskGuard guard = {});
    // An empty catalog, or a copy of one. It is in a draft file in the directory, or for -1 in a
    // temporary one.
    static std::unique_ptr<Database> create(int directory, Database* original);
    // Closes what create() made, and durably makes it the catalog.
    static void install(std::unique_ptr<Database> database, int directory);
    // For a catalog of which there is no more use.
    [[nodiscard]] std::unique_ptr<Database> close() { return std::move(database_); }

    explicit Catalog(std::unique_ptr<Database> database);

    [[nodiscard]] Lock lock() { return Lock(mutex_); }
    [[nodiscard]] Unlocked unlock() { return Unlocked(mutex_); }
    // Gives each thread that waits for the lock a turn.
    void yield() { const Unlocked turn(mutex_); }
    // Throws EIO if SQLite has given up the transaction, as it may when any use of it fails, until
    // roll_back().
    [[nodiscard]] Database& database();
    // As Database's. Needs no lock.
    void sync_log() { database_->sync_log(); }
    // Saved by put(head()).
    [[nodiscard]] HeadRow& head() { return head_; }
    // After replay().
    void reload();

    // Calls visit(row) until it returns false. `where` is the SQL after the table's name. SQL sees
    // the latest nodes and edits only after settle().
    template <typename Row>
    void scan(std::string_view where, auto visit, const auto&... values) {
        Query query(database(), select_sql(Row::kTable, where));
        (query.bind(plain(values)), ...);
        while (query.step()) {
            Row row;
            int column = 0;
            std::apply([&](auto&... field) { (read(query, column++, field), ...); },
                       Row::fields(row));
            if (!visit(std::move(row))) {
                break;
            }
        }
    }

    template <typename Row>
    [[nodiscard]] std::optional<Row> first(std::string_view where, const auto&... values) {
        std::optional<Row> found;
        scan<Row>(
            where,
            [&](Row&& row) {
                found = std::move(row);
                return false;
            },
            values...);
        return found;
    }

    template <typename Row>
    [[nodiscard]] std::vector<Row> all(std::string_view where, const auto&... values) {
        std::vector<Row> rows;
        scan<Row>(
            where,
            [&](Row&& row) {
                rows.push_back(std::move(row));
                return true;
            },
            values...);
        return rows;
    }

    template <typename Row>
    void put(const Row& row) {
        write(row);
    }
    void put(const NodeRow& row);
    void put(const LinkRow& row);
    void put(const VersionRow& row);
    void put(const EditRow& row);
    void put(const ClockRow& row);
    void put(const MarkRow& row);
    // Gives it the next id, and puts it.
    void add(NodeRow& row);

    template <typename Row>
    void erase(const Row& row) {
        unwrite(row);
    }
    void erase(const NodeRow& row);
    void erase(const LinkRow& row);
    void erase(const VersionRow& row);
    void erase(const EditRow& row);
    void erase(const MarkRow& row);

    // The visitor may change the version that it is given.
    void for_each_version(const std::function<void(const VersionRow&)>& visit);

    // Hands SQLite what is only in memory. For the writer.
    void settle();
    // Equal for catalogs with the same journalled rows, but for the head.
    [[nodiscard]] uint64_t fingerprint();

    // For the tables that are derived from the others, and so are not journalled. Returns the first
    // column of the first row.
    std::optional<int64_t> run(const std::string& sql, const auto&... values) {
        Query query(database(), sql);
        (query.bind(plain(values)), ...);
        return query.step() ? std::optional(query.integer(0)) : std::nullopt;
    }

    // Facts about this copy of the catalog, which a rebuild finds anew.
    [[nodiscard]] std::string local(std::string_view key);
    void set_local(std::string_view key, std::string_view value);

    template <typename Row>
    static void encode(Encoder& encoder, const Row& row) {
        encoder(Row::kTag);
        std::apply(encoder, Row::fields(row));
    }

    // The puts and erasures since the last call, for the journal.
    [[nodiscard]] std::string take_changes();
    [[nodiscard]] size_t changed_bytes() const { return changes_.size(); }
    // What the rows that those erase took up when they were put.
    [[nodiscard]] size_t erased_bytes() const { return erased_bytes_; }
    // Applies such changes, unjournalled, and returns their length: the last may be incomplete.
    size_t replay(std::string_view changes);
    // Rises with every change.
    [[nodiscard]] uint64_t revision() const { return revision_; }

    // Not durable before Database::sync_log().
    void commit();
    void roll_back();
    // Straight after a commit: lets the log shrink if it has this many bytes.
    void fold_log(int64_t bytes_min);
    // Likewise: makes both files anew, so that they have no trace of erased rows.
    void rewrite();

    [[nodiscard]] std::optional<NodeRow> find_node(NodeId id);
    // Throws ESTALE if it has been thinned.
    [[nodiscard]] NodeRow node(NodeId id);
    // Those that have had this inode number and were not gone before the moment, the latest first.
    [[nodiscard]] std::vector<NodeRow> nodes_of(uint64_t inode, Moment gone_min);
    // The link of that name which holds at the moment.
    [[nodiscard]] std::optional<LinkRow> link_at(NodeId parent, std::string_view name, Moment at);
    [[nodiscard]] std::optional<LinkRow> last_link(NodeId parent, std::string_view name);
    [[nodiscard]] std::optional<VersionRow> last_version(NodeId node);
    // A name that the node had at the moment; failing that its last one before, or its first after.
    [[nodiscard]] std::optional<LinkRow> name_of(NodeId node, Moment at);
    // By name_of() at each level.
    [[nodiscard]] std::string path_of(NodeId node, Moment at);
    [[nodiscard]] std::optional<NodeRow> identify(const FileId& file);
    [[nodiscard]] std::optional<EditRow> edit_of(NodeId node);
    [[nodiscard]] const std::map<NodeId, EditRow>& edits() const { return recent_.edits; }
    // The earliest first.
    [[nodiscard]] const std::vector<ClockRow>& clocks() const { return recent_.clocks; }
    [[nodiscard]] const std::vector<Moment>& snapshots() const { return recent_.snapshots; }
    // Whether a snapshot has a row that holds for this span.
    [[nodiscard]] bool is_held(Moment since, Moment until) const;
    [[nodiscard]] KeptId kept_of(NodeId node);

  private:
    template <typename Row>
    void write(const Row& row) {
        Query query(database(), put_sql_[Row::kTag]);
        std::apply([&](const auto&... field) { (query.lend(plain(field)), ...); },
                   Row::fields(row));
        query.step();
        encode(changes_, row);
        ++revision_;
    }

    template <typename Row>
    void unwrite(const Row& row) {
        Query query(database(), erase_sql_[Row::kTag]);
        changes_(-Row::kTag);
        for_each_key(row, [&](const auto& field) {
            query.lend(plain(field));
            changes_(field);
        });
        query.step();
        Encoder whole;
        encode(whole, row);
        erased_bytes_ += whole.size();
        ++revision_;
    }

    std::string clear_changes();
    void settle_nodes();
    void load_snapshots();
    [[nodiscard]] Recent::Node* recent(NodeId id);
    [[nodiscard]] std::optional<LinkRow> search_name(NodeId node, Moment at);

    static std::string select_sql(std::string_view table, std::string_view where);

    template <Integer Value>
    static void read(const Query& query, int column, Value& value) {
        value = static_cast<Value>(query.integer(column));
    }
    static void read(const Query& query, int column, Moment& moment) {
        moment.value = query.integer(column);
    }
    static void read(const Query& query, int column, std::string& bytes) {
        bytes = query.bytes(column);
    }

    template <typename Row>
    static void for_each_key(Row& row, auto visit) {
        int index = 0;
        std::apply([&](auto&... field) { ((index++ < Row::kKeys ? visit(field) : void()), ...); },
                   Row::fields(row));
    }

    FairMutex mutex_;
    std::unique_ptr<Database> database_;
    std::vector<std::string> put_sql_;  // by tag
    std::vector<std::string> erase_sql_;
    HeadRow head_;
    Recent recent_;
    Encoder changes_;
    size_t erased_bytes_ = 0;
    uint64_t revision_ = 0;
};

// The latest moment at which a row can hold: asks for the catalog's present.
inline constexpr Moment kPresent = before(kForever);

}  // namespace qufs::history
