// SPDX-License-Identifier: GPL-2.0-only
#include "io/database.hpp"

#include <fmt/format.h>
#include <sqlite3.h>

#include "io/database_files.hpp"
#include "io/database_pages.hpp"
#include "io/error.hpp"
#include "io/file.hpp"

namespace qufs {
namespace {

constexpr int kCacheKibibytes = 16 * 1024;

int errno_of(int result) {
    switch (result & 0xff) {
        case SQLITE_FULL:
            return ENOSPC;
        case SQLITE_NOMEM:
            return ENOMEM;
        case SQLITE_READONLY:
            return EROFS;
        case SQLITE_CORRUPT:
        case SQLITE_NOTADB:
        case SQLITE_ERROR:  // the statements are fixed, so a table is missing
            return EUCLEAN;
        default:
            return EIO;
    }
}

// So that a transaction that frees space finds room on a full disk.
void reserve_log(int directory, const std::string& name) {
    constexpr off_t kReserveBytes = off_t{1} << 20;
    const Fd log(::openat(directory, (name + "-wal").c_str(), O_WRONLY | O_NOFOLLOW | O_CLOEXEC));
    if (log) {
        std::ignore =
            ::fallocate(log.get(), FALLOC_FL_KEEP_SIZE, stat_of(log.get()).st_size, kReserveBytes);
    }
}

}  // namespace

Query::Query(Database& database, const std::string& sql)
    : database_(database), idle_(database.statements_[sql]) {
    if (idle_.empty()) {
        database.check(sqlite3_prepare_v3(database.handle_.get(), sql.c_str(), -1,
                                          SQLITE_PREPARE_PERSISTENT, &statement_, nullptr));
    } else {
        statement_ = idle_.back();
        idle_.pop_back();
    }
}

Query::~Query() {
    sqlite3_reset(statement_);
    idle_.push_back(statement_);
}

void Query::bind(int64_t value) {
    database_.check(sqlite3_bind_int64(statement_, ++bound_, value));
}

void Query::bind(std::string_view bytes) {
    // A null pointer would bind NULL.
    database_.check(sqlite3_bind_blob64(statement_, ++bound_, bytes.empty() ? "" : bytes.data(),
                                        bytes.size(), SQLITE_TRANSIENT));
}

void Query::lend(std::string_view bytes) {
    database_.check(sqlite3_bind_blob64(statement_, ++bound_, bytes.empty() ? "" : bytes.data(),
                                        bytes.size(), SQLITE_STATIC));
}

bool Query::step() {
    return database_.check(sqlite3_step(statement_)) == SQLITE_ROW;
}

int64_t Query::integer(int column) const {
    return sqlite3_column_int64(statement_, column);
}

std::string_view Query::bytes(int column) const {
    const auto* data = static_cast<const char*>(sqlite3_column_blob(statement_, column));
    return {data, static_cast<size_t>(sqlite3_column_bytes(statement_, column))};
}

Database::Database()
    : name_("a temporary database"),
      files_(std::make_unique<DatabaseFiles>(nullptr)),
      handle_(nullptr, sqlite3_close_v2) {
    open("", SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE);
}

Database::Database(int directory, const std::string& name, bool writable, DiskGuard guard)
    : directory_(directory),
      name_(name),
      files_(std::make_unique<DatabaseFiles>(std::move(guard))),
      handle_(nullptr, sqlite3_close_v2) {
    const std::string path = descriptor_path(directory) + "/" + name;
    if (writable) {
        open("file:" + path, SQLITE_OPEN_READWRITE);
    } else {
        // Even a reader would create the log, unless told that there is none.
        const bool has_log = stat_at(directory, name + "-wal").has_value();
        open("file:" + path + (has_log ? "" : "?immutable=1"), SQLITE_OPEN_READONLY);
    }
}

Database::~Database() {
    for (const auto& [sql, idle] : statements_) {
        for (sqlite3_stmt* statement : idle) {
            sqlite3_finalize(statement);
        }
    }
}

void Database::open(const std::string& path, int flags) {
    sqlite3* handle = nullptr;
    const int result = sqlite3_open_v2(
        path.c_str(), &handle, flags | SQLITE_OPEN_URI | SQLITE_OPEN_NOMUTEX, files_->name());
    handle_.reset(handle);
    check(result);
    check(sqlite3_db_config(handle, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, nullptr));
    check(sqlite3_db_config(handle, SQLITE_DBCONFIG_DEFENSIVE, 1, nullptr));
    check(sqlite3_db_config(handle, SQLITE_DBCONFIG_ENABLE_TRIGGER, 0, nullptr));
    // Or a statement that could use a partial index is compiled again for each value.
    check(sqlite3_db_config(handle, SQLITE_DBCONFIG_ENABLE_QPSG, 1, nullptr));
    execute(fmt::format(
        "PRAGMA locking_mode = EXCLUSIVE; PRAGMA cache_size = -{}; PRAGMA synchronous = NORMAL;"
        "PRAGMA wal_autocheckpoint = 0; PRAGMA secure_delete = FAST; PRAGMA cell_size_check = ON",
        kCacheKibibytes));
}

int Database::check(int result) const {
    if (result == SQLITE_OK || result == SQLITE_ROW || result == SQLITE_DONE) {
        return result;
    }
    throw Error(errno_of(result), fmt::format("{}: {}", name_, sqlite3_errmsg(handle_.get())));
}

void Database::use_checksums() {
    int bytes = DatabasePages::kStampBytes;
    check(sqlite3_file_control(handle_.get(), "main", SQLITE_FCNTL_RESERVE_BYTES, &bytes));
}

void Database::execute(const std::string& sql) {
    check(sqlite3_exec(handle_.get(), sql.c_str(), nullptr, nullptr, nullptr));
}

int64_t Database::integer(const std::string& sql) {
    Query query(*this, sql);
    return query.step() ? query.integer(0) : 0;
}

void Database::copy_from(Database& source) {
    sqlite3_backup* backup =
        sqlite3_backup_init(handle_.get(), "main", source.handle_.get(), "main");
    if (backup == nullptr) {
        check(sqlite3_errcode(handle_.get()));
    }
    sqlite3_backup_step(backup, -1);
    check(sqlite3_backup_finish(backup));
}

bool Database::in_transaction() const {
    return sqlite3_get_autocommit(handle_.get()) == 0;
}

void Database::sync_log() {
    if (directory_ >= 0) {
        files_->flush_log();
        reserve_log(directory_, name_);
    }
}

int64_t Database::log_bytes() const {
    const auto log = directory_ >= 0 ? stat_at(directory_, name_ + "-wal") : std::nullopt;
    return log ? log->st_size : 0;
}

void Database::fold_log() {
    execute("PRAGMA incremental_vacuum; PRAGMA wal_checkpoint(TRUNCATE)");
    reserve_log(directory_, name_);
}

}  // namespace qufs
