// SPDX-License-Identifier: GPL-2.0-only
#include "backref_peers.hpp"

#include <endian.h>
#include <fmt/core.h>
#include <rocksdb/db.h>
#include <rocksdb/table.h>
#include <sqlite3.h>

#include <algorithm>
#include <cstring>

#include "backref/join.hpp"

namespace qufs::bench {
namespace {

using backref::Blocks;
using backref::Cp;
using backref::Record;

// In the order of the key. No end is 0, which is the smallest to store.
using Fields = std::array<uint64_t, 7>;

Fields fields_of(const Record& row) {
    const backref::Reference& reference = row.reference;
    return {reference.block,
            reference.length,
            static_cast<uint64_t>(reference.file),
            reference.offset,
            static_cast<uint64_t>(reference.line),
            static_cast<uint64_t>(row.from),
            static_cast<uint64_t>(row.to) + 1};
}

Record row_of(const Fields& fields) {
    return {{fields[0], static_cast<uint32_t>(fields[1]), static_cast<backref::Line>(fields[4]),
             backref::File{fields[2]}, fields[3]},
            Cp{fields[5]},
            Cp{fields[6] - 1}};
}

class Rocks final : public BackrefPeer {
  public:
    explicit Rocks(const std::filesystem::path& directory) {
        rocksdb::BlockBasedTableOptions table;
        table.block_cache = rocksdb::NewLRUCache(backref_cache_bytes);
        rocksdb::Options options;
        options.create_if_missing = true;
        options.compression = rocksdb::kNoCompression;
        options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
        rocksdb::DB* opened = nullptr;
        check(rocksdb::DB::Open(options, directory, &opened));
        database_.reset(opened);
    }

    void settle() override {
        check(database_->PauseBackgroundWork());
        check(database_->ContinueBackgroundWork());
    }

  private:
    // Every number of the workload fits in 32 bits.
    using Key = std::array<uint32_t, 7>;

    static void check(const rocksdb::Status& status) {
        if (!status.ok()) {
            throw Error(EIO, "RocksDB: " + status.ToString());
        }
    }
    static Key key_of(const Fields& fields) {
        Key key{};
        std::ranges::transform(fields, key.begin(), [](uint64_t field) { return htobe32(field); });
        return key;
    }
    static rocksdb::Slice slice_of(const Key& key) {
        return {reinterpret_cast<const char*>(key.data()), sizeof(key)};
    }

    void write(Rows removed, Rows added) override {
        cursor_.reset();
        rocksdb::WriteBatch batch;
        for (const Record& row : removed) {
            check(batch.Delete(slice_of(key_of(fields_of(row)))));
        }
        for (const Record& row : added) {
            check(batch.Put(slice_of(key_of(fields_of(row))), {}));
        }
        rocksdb::WriteOptions options;
        options.sync = true;
        options.memtable_insert_hint_per_batch = true;
        check(database_->Write(options, &batch));
    }

    void repack() override { check(database_->CompactRange({}, nullptr, nullptr)); }

    void seek(Blocks blocks) override {
        if (!cursor_) {
            cursor_.reset(database_->NewIterator({}));
        }
        cursor_->Seek(slice_of(key_of({blocks.first})));
        end_ = blocks.end;
    }

    bool next(Record& row) override {
        if (!cursor_->Valid()) {
            check(cursor_->status());
            return false;
        }
        Key key{};
        std::memcpy(key.data(), cursor_->key().data(), sizeof(key));
        Fields fields{};
        std::ranges::transform(key, fields.begin(), [](uint32_t field) { return be32toh(field); });
        if (fields[0] >= end_) {
            return false;
        }
        row = row_of(fields);
        cursor_->Next();
        return true;
    }

    std::unique_ptr<rocksdb::DB> database_;
    std::unique_ptr<rocksdb::Iterator> cursor_;
    uint64_t end_ = 0;
};

class Sqlite final : public BackrefPeer {
  public:
    explicit Sqlite(const std::filesystem::path& directory) {
        sqlite3* opened = nullptr;
        const int result = sqlite3_open_v2(
            (directory / "rows.db").c_str(), &opened,
            SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX, nullptr);
        database_.reset(opened);
        check(result);
        execute(fmt::format(
            "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
            "PRAGMA secure_delete = OFF; PRAGMA cache_size = -{};"
            "CREATE TABLE rows (a INT, b INT, c INT, d INT, e INT, f INT, g INT,"
            " PRIMARY KEY (a, b, c, d, e, f, g)) WITHOUT ROWID",
            backref_cache_bytes / 1024));
        insert_ = prepare("INSERT INTO rows VALUES (?, ?, ?, ?, ?, ?, ?)");
        delete_ = prepare("DELETE FROM rows WHERE (a, b, c, d, e, f, g) = (?, ?, ?, ?, ?, ?, ?)");
        select_ = prepare("SELECT * FROM rows WHERE a >= ? AND a < ? ORDER BY a, b, c, d, e");
    }

  private:
    using Statement = std::unique_ptr<sqlite3_stmt, int (*)(sqlite3_stmt*)>;

    int check(int result) const {
        if (result != SQLITE_OK && result != SQLITE_ROW && result != SQLITE_DONE) {
            throw Error(EIO, std::string("SQLite: ") + sqlite3_errmsg(database_.get()));
        }
        return result;
    }
    void execute(const std::string& sql) {
        check(sqlite3_exec(database_.get(), sql.c_str(), nullptr, nullptr, nullptr));
    }
    Statement prepare(const char* sql) {
        sqlite3_stmt* statement = nullptr;
        check(sqlite3_prepare_v2(database_.get(), sql, -1, &statement, nullptr));
        return {statement, sqlite3_finalize};
    }
    void bind(const Statement& statement, std::span<const uint64_t> values) {
        sqlite3_reset(statement.get());
        int place = 0;
        for (const uint64_t value : values) {
            check(sqlite3_bind_int64(statement.get(), ++place, static_cast<int64_t>(value)));
        }
    }
    void run_for_each(const Statement& statement, Rows rows) {
        for (const Record& row : rows) {
            bind(statement, fields_of(row));
            check(sqlite3_step(statement.get()));
        }
    }

    void write(Rows removed, Rows added) override {
        execute("BEGIN");
        run_for_each(delete_, removed);
        run_for_each(insert_, added);
        execute("COMMIT");
    }

    void repack() override { execute("VACUUM; PRAGMA wal_checkpoint(TRUNCATE)"); }

    void seek(Blocks blocks) override { bind(select_, std::array{blocks.first, blocks.end}); }

    bool next(Record& row) override {
        if (check(sqlite3_step(select_.get())) != SQLITE_ROW) {
            return false;
        }
        Fields fields{};
        int column = 0;
        std::ranges::generate(fields,
                              [&] { return sqlite3_column_int64(select_.get(), column++); });
        row = row_of(fields);
        return true;
    }

    std::unique_ptr<sqlite3, int (*)(sqlite3*)> database_{nullptr, sqlite3_close_v2};
    Statement insert_{nullptr, sqlite3_finalize};
    Statement delete_{nullptr, sqlite3_finalize};
    Statement select_{nullptr, sqlite3_finalize};
};

}  // namespace

void BackrefPeer::commit(std::span<const BlockOperation> operations, Cp cp) {
    for (const auto& [reference, adds] : operations) {
        adds ? write_store_.add(reference, cp) : write_store_.remove(reference, cp);
    }
    write({}, write_store_.starting_in({}));
    write_store_.clear();
}

template <typename Visit>
void BackrefPeer::each_kin(Blocks blocks, Visit visit) {
    seek(blocks);
    Record row;
    for (bool more = next(row); more;) {
        kin_.clear();
        do {
            kin_.push_back(row);
        } while ((more = next(row)) && row.reference.is_kin(kin_[0].reference));
        visit();
    }
}

void BackrefPeer::find_owners(Blocks blocks, const backref::Lines& lines,
                              const backref::Index::Visitor& visit) {
    each_kin(blocks, [&] {
        backref::join(kin_);
        lines.find_owners(kin_, owners_);
        std::ranges::for_each(owners_, std::cref(visit));
    });
}

void BackrefPeer::compact(const backref::Lines& lines) {
    std::vector<Record> removed;
    std::vector<Record> added;
    std::vector<Record> kept;
    const auto copy_missing = [](Rows rows, Rows from, std::vector<Record>& to) {
        std::ranges::copy_if(rows, std::back_inserter(to),
                             [&](const Record& row) { return std::ranges::count(from, row) == 0; });
    };
    each_kin({}, [&] {
        kept = kin_;
        backref::join(kept);
        std::erase_if(kept, [&](const Record& row) { return !lines.needs(row); });
        copy_missing(kin_, kept, removed);
        copy_missing(kept, kin_, added);
    });
    write(removed, added);
    repack();
}

std::unique_ptr<BackrefPeer> rocksdb_peer(const std::filesystem::path& directory) {
    return std::make_unique<Rocks>(directory);
}

std::unique_ptr<BackrefPeer> sqlite_peer(const std::filesystem::path& directory) {
    return std::make_unique<Sqlite>(directory);
}

}  // namespace qufs::bench
