// SPDX-License-Identifier: GPL-2.0-only
#include "io/database_files.hpp"

#include <fmt/format.h>

#include "io/database_pages.hpp"
#include "io/error.hpp"
#include "io/file.hpp"
#include "io/path.hpp"

namespace qufs {
namespace {

sqlite3_vfs& plain_layer() {
    static sqlite3_vfs* const layer = [] {
        sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0);  // which takes a mutex for each allocation
        return sqlite3_vfs_find("unix-none");
    }();
    return *layer;
}

// Stands in for a file's table of methods, and owns itself until the file is closed.
struct Methods : sqlite3_io_methods {
    const sqlite3_io_methods* plain;
    DatabasePages pages;
    bool is_named_durably = false;
};

Methods& methods_of(sqlite3_file* file) {
    return const_cast<Methods&>(static_cast<const Methods&>(*file->pMethods));
}

int result_of(int failure, const auto& call) noexcept {
    try {
        return call();
    } catch (const Error& error) {
        if (error.code() == ENOSPC || error.code() == EDQUOT) {
            return SQLITE_FULL;
        }
        return error.code() == EUCLEAN ? SQLITE_CORRUPT : failure;
    } catch (const std::exception&) {
        return SQLITE_IOERR_NOMEM;
    }
}

int read_file(sqlite3_file* file, void* buffer, int bytes, sqlite3_int64 offset) noexcept {
    return result_of(SQLITE_IOERR_READ, [&] {
        const std::span room(static_cast<char*>(buffer), static_cast<size_t>(bytes));
        return methods_of(file).pages.read(offset, room) ? SQLITE_OK : SQLITE_IOERR_SHORT_READ;
    });
}

int write_file(sqlite3_file* file, const void* data, int bytes, sqlite3_int64 offset) noexcept {
    return result_of(SQLITE_IOERR_WRITE, [&] {
        methods_of(file).pages.write(offset,
                                     {static_cast<const char*>(data), static_cast<size_t>(bytes)});
        return SQLITE_OK;
    });
}

// At its first sync of a log, SQLite also syncs the directory.
int sync_file(sqlite3_file* file, int flags) noexcept {
    return result_of(SQLITE_IOERR_FSYNC, [&] {
        Methods& methods = methods_of(file);
        methods.pages.flush();
        return std::exchange(methods.is_named_durably, true) ? SQLITE_OK
                                                             : methods.plain->xSync(file, flags);
    });
}

int truncate_file(sqlite3_file* file, sqlite3_int64 size) noexcept {
    methods_of(file).pages.forget_from(size);
    return methods_of(file).plain->xTruncate(file, size);
}

int close_file(sqlite3_file* file) noexcept {
    const std::unique_ptr<Methods> methods(&methods_of(file));
    file->pMethods = methods->plain;
    return methods->plain->xClose(file);
}

}  // namespace

DatabaseFiles::DatabaseFiles(DiskGuard guard)
    : guard_(std::move(guard)),
      name_(fmt::format("qufs-{}", fmt::ptr(this))),
      layer_{plain_layer(), this} {
    layer_.zName = name_.c_str();
    layer_.xOpen = open;
    // SQLite resolves symbolic links by itself, which would turn /proc/self/fd/N into a path that
    // the mount covers.
    layer_.xFullPathname = [](sqlite3_vfs*, const char* path, int size, char* out) {
        sqlite3_snprintf(size, out, "%s", path);
        return SQLITE_OK;
    };
    sqlite3_vfs_register(&layer_, 0);
}

DatabaseFiles::~DatabaseFiles() {
    sqlite3_vfs_unregister(&layer_);
}

int DatabaseFiles::open(sqlite3_vfs* layer, const char* path, sqlite3_file* file, int flags,
                        int* granted) noexcept {
    int given = 0;
    const int result = plain_layer().xOpen(layer, path, file, flags, &given);
    if (granted != nullptr) {
        *granted = given;
    }
    if (result != SQLITE_OK || path == nullptr ||
        (flags & (SQLITE_OPEN_MAIN_DB | SQLITE_OPEN_WAL)) == 0) {
        return result;
    }
    return result_of(SQLITE_CANTOPEN, [&] {
        static_cast<Layer*>(layer)->owner->take_over(path, *file, given);
        return SQLITE_OK;
    });
}

void DatabaseFiles::take_over(const char* path, sqlite3_file& file, int flags) {
    const bool is_log = (flags & SQLITE_OPEN_WAL) != 0;
    const int access = (flags & SQLITE_OPEN_READWRITE) != 0 ? O_RDWR : O_RDONLY;
    const std::shared_ptr<Disk> disk =
        adopt_disk(open_at(AT_FDCWD, path, access | O_NOFOLLOW), split_path(path).name, guard_);
    auto methods = std::make_unique<Methods>(
        Methods{*file.pMethods,
                file.pMethods,
                {disk, is_log ? DatabasePages::Role::log : DatabasePages::Role::main},
                !is_log});
    methods->xRead = read_file;
    methods->xWrite = write_file;
    methods->xSync = sync_file;
    methods->xTruncate = truncate_file;
    methods->xClose = close_file;
    file.pMethods = methods.release();
    if (is_log) {
        const std::scoped_lock lock(mutex_);
        log_ = disk;
    }
}

void DatabaseFiles::flush_log() {
    std::unique_lock lock(mutex_);
    const std::shared_ptr<Disk> log = log_;
    lock.unlock();
    if (log) {
        log->flush();
    }
}

}  // namespace qufs
