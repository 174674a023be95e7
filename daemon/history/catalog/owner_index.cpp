// SPDX-License-Identifier: GPL-2.0-only
#include "history/catalog/owner_index.hpp"

#include <array>

#include "io/text.hpp"

namespace qufs::history {
namespace {

constexpr std::string_view kKey = "index";  // its CP, or kStale; absent before the first
constexpr std::string_view kStale = "stale";
constexpr backref::Settings kSettings{.blocks = uint64_t{1} << 27, .cache_bytes = size_t{1} << 20};
constexpr size_t kPendingMax = size_t{1} << 18;

backref::Reference reference_of(uint64_t object, Holder holder) {
    return {.block = object, .file = backref::File{holder.file}, .offset = holder.offset};
}

bool has_later_root(const std::shared_ptr<Disk>& disk, backref::Cp cp) {
    try {
        return backref::Index(disk, kSettings).open_cp() > after(after(cp));
    } catch (const Error&) {
        return false;
    }
}

}  // namespace

void OwnerIndex::attempt(const std::function<void()>& change) {
    try {
        change();
    } catch (const Error& error) {
        index_.reset();
        if (error.code() == EPROTO) {
            throw;
        }
    }
}

void OwnerIndex::open() {
    const std::string state = catalog_.local(kKey);
    index_.reset();
    has_changes_ = false;
    if (const auto cp = parse_number<uint64_t>(state)) {
        attempt([&] { index_.emplace(disk_, kSettings, backref::Cp{*cp}); });
        is_damaged_ = !index_ && !has_later_root(disk_, backref::Cp{*cp});
    } else if (state.empty() && !catalog_.run("SELECT 1 FROM object")) {
        clear();
    }
}

void OwnerIndex::clear() {
    attempt([&] {
        index_.reset();
        if (disk_->end() > 0) {
            const std::string zeros(backref::kRootPages * backref::kPageBytes, '\0');
            disk_->write(std::array{DiskWrite{BlockClass::index_root, 0, zeros}});
        }
        index_.emplace(disk_, kSettings, backref::Cp::start);
    });
    catalog_.set_local(kKey, "");
}

void OwnerIndex::abandon() {
    index_.reset();
    catalog_.set_local(kKey, kStale);
    disk_->discard({0, disk_->end()});
}

// A crash before the catalog's next commit then finds the index too far ahead, and so stale.
void OwnerIndex::commit_if_large() {
    has_changes_ = true;
    if (index_->pending() >= kPendingMax) {
        attempt([&] { index_->commit(); });
    }
}

void OwnerIndex::add(uint64_t object, Holder holder) {
    if (index_) {
        index_->add(reference_of(object, holder));
        commit_if_large();
    }
}

void OwnerIndex::remove(uint64_t object, Holder holder) {
    if (index_) {
        index_->remove(reference_of(object, holder));
        commit_if_large();
    }
}

void OwnerIndex::commit_with(const std::function<void()>& commit) {
    bool is_committing = false;
    if (index_ && std::exchange(has_changes_, false)) {
        try {
            {
                const auto unlocked = catalog_.unlock();
                index_->compact_if_due();
            }
            index_->commit([&](backref::Cp cp) {
                is_committing = true;
                catalog_.set_local(kKey, std::to_string(plain(cp)));
                commit();
            });
            return;
        } catch (const Error&) {
            index_.reset();
            if (is_committing) {
                throw;
            }
        }
    }
    if (!index_ && catalog_.local(kKey) != kStale) {
        abandon();
    }
    commit();
}

void OwnerIndex::find(backref::Blocks blocks, const std::function<bool(uint64_t, Holder)>& visit) {
    if (index_) {
        attempt([&] {
            index_->find_owners(blocks, [&](const backref::Record& record) {
                const backref::Reference& found = record.reference;
                return visit(found.block, {static_cast<uint64_t>(found.file), found.offset});
            });
        });
    }
    if (!index_) {
        throw Error(EUCLEAN, "the store's index of back references has failed; try again");
    }
}

std::vector<Holder> OwnerIndex::holders(uint64_t object, Holder after, size_t limit) {
    std::vector<Holder> found;
    find({object, object + 1}, [&](uint64_t, Holder holder) {
        if (holder > after) {
            found.push_back(holder);
        }
        return found.size() < limit;
    });
    return found;
}

void OwnerIndex::for_each(const std::function<void(uint64_t, Holder)>& visit) {
    find({}, [&](uint64_t object, Holder holder) {
        visit(object, holder);
        return true;
    });
}

}  // namespace qufs::history
