// SPDX-License-Identifier: GPL-2.0-only
#include "policy/shared.hpp"

#include <fmt/core.h>

#include <random>

#include "io/error.hpp"
#include "io/file.hpp"
#include "io/owner.hpp"
#include "policy/copies.hpp"
#include "policy/digest.hpp"
#include "policy/file_state.hpp"

namespace qufs::policy {

Shared::Shared(const Recipe& recipe, const struct stat& origin)
    : container_(recipe.container),
      origin_(origin),
      stem_(fmt::format(QUFS_SHARED_PREFIX "{}-",
                        digest_of({recipe.plugin.name(), recipe.argument, recipe.origin_name}))),
      name_(stem_ +
            digest_of({std::to_string(origin.st_size), std::to_string(ctime_ns_of(origin))})) {}

std::optional<Shared> Shared::of(const Recipe& recipe, const struct stat& origin) {
    if (recipe.container < 0 || !has(recipe.flags, QUFS_CONTENT_SHARE)) {
        return std::nullopt;
    }
    return Shared(recipe, origin);
}

bool Shared::is_genuine(const struct stat& file) const {
    return S_ISREG(file.st_mode) && file.st_uid == origin_.st_uid &&
           static_cast<std::uint64_t>(file.st_size) >= name_.size();
}

std::optional<std::uint64_t> Shared::size() const {
    const std::optional<struct stat> file = stat_at(container_, name_);
    return file && is_genuine(*file) ? std::optional(file->st_size - name_.size()) : std::nullopt;
}

bool Shared::fetch(const Options& options, int to) const {
    const Fd place = look_up(container_, name_);
    if (!place || !is_genuine(stat_of(place.get()))) {
        return false;
    }
    const Fd file = open_for_reading(place.get(), name_);
    ::posix_fadvise(file.get(), 0, 0, POSIX_FADV_RANDOM);
    std::string start(name_.size(), '\0');
    if (read_at(file.get(), 0, start, name_) != start.size() || start != name_) {
        return false;
    }
    download(options, file.get(), name_.size(), stat_of(file.get()).st_size, to);
    return true;
}

void Shared::publish(int content) const {
    const AsOwner owner(origin_);
    const std::string partial = stem_ + std::to_string(std::random_device()());
    try {
        const Fd file = open_at(container_, partial, O_WRONLY | O_CREAT | O_EXCL, 0600);
        // A server that takes root for nobody would give root's to that user.
        if (stat_of(file.get()).st_uid != origin_.st_uid) {
            throw Error(EPERM, "it would have another owner");
        }
        write_all(file.get(), name_, partial);
        append_range(content, 0, stat_of(content).st_size, file.get());
        checked(::fsync(file.get()), "cannot sync it");
        checked(::renameat(container_, partial.c_str(), container_, name_.c_str()),
                "cannot name it");
        for (const DirectoryEntry& entry : list_directory(container_)) {
            if (entry.name.starts_with(stem_) && entry.name != name_) {
                ::unlinkat(container_, entry.name.c_str(), 0);
            }
        }
    } catch (const Error&) {
        ::unlinkat(container_, partial.c_str(), 0);
    }
}

}  // namespace qufs::policy
