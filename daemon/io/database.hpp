// SPDX-License-Identifier: GPL-2.0-only
// SQLite, with ownership and errors in this project's style. Not thread-safe, except where stated.
#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "io/disk.hpp"

struct sqlite3;
struct sqlite3_stmt;

namespace qufs {

class Database;
class DatabaseFiles;

// One execution of a statement. Text is always bound and read as bytes.
class Query {
  public:
    Query(Database& database, const std::string& sql);
    Query(const Query&) = delete;
    Query& operator=(const Query&) = delete;
    ~Query();

    void bind(int64_t value);
    void bind(std::string_view bytes);
    // Likewise, for bytes that stay as they are until the last step().
    void lend(int64_t value) { bind(value); }
    void lend(std::string_view bytes);

    // True if there is a row.
    bool step();
    [[nodiscard]] int64_t integer(int column) const;
    [[nodiscard]] std::string_view bytes(int column) const;

  private:
    Database& database_;
    std::vector<sqlite3_stmt*>& idle_;
    sqlite3_stmt* statement_ = nullptr;
    int bound_ = 0;
};

// Takes no file locks: the owner of the directory excludes other users. A damaged file gives
// EUCLEAN, and a full disk ENOSPC.
class Database {
  public:
    // An empty one that disappears when closed.
    Database();
    // With a write-ahead log. Opening and closing write nothing to the file.
    Database(int directory, const std::string& name, bool writable, DiskGuard guard = {});
    Database(const Database&) = delete;
    Database& operator=(const Database&) = delete;
    ~Database();

    // Gives the pages of a new file checksums. Comes before anything is written.
    void use_checksums();

    void execute(const std::string& sql);
    [[nodiscard]] int64_t integer(const std::string& sql);
    void copy_from(Database& source);

    [[nodiscard]] bool in_transaction() const;
    // Makes committed transactions durable. May run beside other threads' queries.
    void sync_log();
    [[nodiscard]] int64_t log_bytes() const;
    // Moves the log into the main file.
    void fold_log();

  private:
    friend class Query;

    void open(const std::string& path, int flags);
    int check(int result) const;

    int directory_ = -1;
    std::string name_;
    std::unique_ptr<DatabaseFiles> files_;
    std::unique_ptr<sqlite3, int (*)(sqlite3*)> handle_;
    std::unordered_map<std::string, std::vector<sqlite3_stmt*>> statements_;
};

}  // namespace qufs
