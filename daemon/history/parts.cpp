// SPDX-License-Identifier: GPL-2.0-only
#include "history/parts.hpp"

#include <linux/limits.h>

#include "history/catalog/catalog.hpp"
#include "io/file.hpp"

namespace qufs::history {
namespace {

constexpr const char* kSpoolName = "spool";
constexpr const char* kStoreName = "store";
constexpr const char* kStorePathName = "store-path";

}  // namespace

std::string remembered_store(int state) {
    if (!stat_at(state, kStorePathName)) {
        return "";
    }
    const Fd file = open_at(state, kStorePathName, O_RDONLY | O_NOFOLLOW);
    return read_all(file.get(), PATH_MAX, kStorePathName);
}

bool has_history(const Location& location) {
    return location.state >= 0 &&
           (!location.store.empty() || stat_at(location.state, kCatalogName) ||
            stat_at(location.state, kStoreName) || stat_at(location.state, kStorePathName));
}

Parts open_parts(const Location& location, Access access) {
    if (access == Access::read_only && !has_history(location)) {
        throw Error(ENOENT, "there is no history here");
    }
    if (location.state < 0) {
        throw Error(EROFS, "there is no state directory to hold the history");
    }
    Catalog::refuse_newer(location.state);  // before anything is made beside it
    Parts parts;
    parts.state = location.state;
    parts.store_path = location.store.empty() ? remembered_store(location.state) : location.store;
    const std::string path = parts.store_path.empty() ? kStoreName : parts.store_path;
    parts.disk = open_disk(location.state, path, access);

    if (access == Access::read_write && ::mkdirat(location.state, kSpoolName, 0700) < 0 &&
        errno != EEXIST) {
        throw_errno("make the spool's directory");
    }
    if (stat_at(location.state, kSpoolName)) {
        parts.spool = open_at(location.state, kSpoolName, O_RDONLY | O_DIRECTORY | O_NOFOLLOW);
    }
    const auto open_ledger = [&](const char* name) {
        return access == Access::read_only && !stat_at(location.state, name)
                   ? nullptr
                   : open_disk(location.state, name, access);
    };
    parts.ledgers = {open_ledger("owners"), open_ledger("drops"), open_ledger("frees")};
    parts.tree = open_live_tree(location.lower, parts.spool.get(), location.verify);

    auto parity = stat_at(location.state, kParityName) ? open_ledger(kParityName) : nullptr;
    if (parity && parts.disk->end() == 0) {  // it is of a store that has been thrown away
        parity->shorten(0);
        parity = access == Access::read_write ? parity : nullptr;
    }
    guard_disks(parts, location.handler ? location.handler : std::make_shared<iron::Handler>(),
                access, std::move(parity));

    if (parts.disk->shape().sparse) {
        parts.free_bytes = [file = std::make_shared<Fd>(open_at(location.state, path, O_PATH))] {
            const FileSystemSpace space = space_of(file->get());
            return space.capacity_bytes == 0 ? kUnlimitedBytes : space.free_bytes;
        };
    }
    return parts;
}

void guard_disks(Parts& parts, const std::shared_ptr<iron::Handler>& handler, Access access,
                 std::shared_ptr<Disk> parity) {
    parts.guard_file = [handler, access](std::shared_ptr<Disk> disk) {
        return std::make_shared<iron::GuardedDisk>(std::move(disk), handler, access);
    };
    for (auto* ledger : {&parts.ledgers.index, &parts.ledgers.drops, &parts.ledgers.frees}) {
        if (*ledger) {
            *ledger = parts.guard_file(*ledger);
        }
    }
    parts.guard = std::make_shared<iron::GuardedDisk>(parts.disk, handler, access);
    parts.guard->set_parity([&] { return parity; });
    parts.disk = parts.guard;
}

void set_parity(const Parts& parts, bool is_wanted) {
    if (parts.guard->has_parity() == is_wanted) {
        return;
    }
    parts.guard->set_parity([&]() -> std::shared_ptr<Disk> {
        if (::unlinkat(parts.state, kParityName, 0) < 0 && errno != ENOENT) {
            throw_errno("cannot remove the store's parity");
        }
        checked(::fsync(open_directory(parts.state).get()), "cannot remove the store's parity");
        return is_wanted ? open_disk(parts.state, kParityName, Access::read_write) : nullptr;
    });
}

void remember_store(const Parts& parts) {
    if (parts.store_path != remembered_store(parts.state)) {
        replace_file(parts.state, kStorePathName, parts.store_path);
    }
}

}  // namespace qufs::history
