// SPDX-License-Identifier: GPL-2.0-only
#include "sectors/scanner.hpp"

#include <fmt/core.h>

#include "io/text.hpp"

namespace qufs::sectors {
namespace {

constexpr size_t kNamesPerSweep = 64;
constexpr uint64_t kWarningsMax = 20;

}  // namespace

std::optional<Found> follow(int lower, const std::vector<std::string>& path, File file) {
    std::optional<Found> found;
    for (const std::string& name : path) {
        if (found = Found::in(found ? found->file.get() : lower, name); !found) {
            return std::nullopt;
        }
    }
    return found && found->inode() == file ? std::move(found) : std::nullopt;
}

// A scan is often wanted because the disk is failing, so it goes on with what can be read.
template <typename Look>
void Scanner::unless_unreadable(File directory, const std::string& name, Look look) {
    try {
        look();
    } catch (const Error& error) {
        if (++tally_.unreadable <= kWarningsMax) {
            log_.warning(
                fmt::format("the sectors of {} in the directory with inode {} are not "
                            "indexed: {}",
                            quote(name), static_cast<uint64_t>(directory), error.what()));
        }
    }
}

Scanner::Sighting Scanner::see(int directory, File parent, const std::string& name) {
    Sighting seen;
    unless_unreadable(parent, name, [&] {
        seen.found = Found::in(directory, name);
        if (seen.found) {
            seen.layout = seen.found->layout();
        }
    });
    if (seen.found) {
        atlas_.put(parent, name, *seen.found, seen.layout.extents);
    } else {
        atlas_.unlink(parent, name);
    }
    return seen;
}

void Scanner::start() {
    listing_.reset();
    tally_ = {};
    if (const Sighting root = see(lower_, kAboveRoot, "."); root.found) {
        atlas_.set_listed(root.found->inode(), false);
    }
}

bool Scanner::refresh(const std::string& path) {
    Sighting seen = see(lower_, kAboveRoot, ".");
    for (const std::string_view name : split(path, "/")) {
        if (seen.found && seen.found->is_directory()) {
            seen = see(seen.found->file.get(), seen.found->inode(), std::string(name));
        } else {
            return true;
        }
    }
    return !seen.layout.is_unplaced;
}

// A directory that is not where it was is swept bare. If it has moved, it may take another scan to
// find.
void Scanner::begin_listing(File directory) {
    atlas_.begin_listing();
    Listing& listing = listing_.emplace(Listing{directory});
    for (const std::vector<std::string>& path : atlas_.paths(directory, 1)) {
        unless_unreadable(directory, ".", [&] {
            if (auto found = follow(lower_, path, directory); found && found->is_directory()) {
                listing.reader.emplace(found->file.get());
                listing.file = std::move(found->file);
            } else if (!found) {
                ++tally_.strayed;
            }
        });
    }
}

void Scanner::list_one() {
    std::optional<DirectoryEntry> entry;
    unless_unreadable(listing_->directory, ".", [&] { entry = listing_->reader->next(); });
    if (!entry) {
        listing_->reader.reset();
        return;
    }
    ++tally_.names;
    const Sighting seen = see(listing_->file.get(), listing_->directory, entry->name);
    if (seen.found && seen.found->is_directory()) {
        atlas_.set_listed(seen.found->inode(), false);
    }
}

void Scanner::sweep_some() {
    const auto names = atlas_.stale_names(listing_->directory, listing_->swept, kNamesPerSweep);
    for (const std::string& name : names) {
        atlas_.unlink(listing_->directory, name);
        listing_->swept = name;
    }
    if (names.size() < kNamesPerSweep) {
        atlas_.set_listed(listing_->directory, true);
        listing_.reset();
    }
}

bool Scanner::step() {
    if (listing_) {
        listing_->reader ? list_one() : sweep_some();
        return true;
    }
    const std::optional<File> directory = atlas_.next_unlisted();
    if (directory) {
        begin_listing(*directory);
    }
    return directory.has_value();
}

}  // namespace qufs::sectors
