// SPDX-License-Identifier: GPL-2.0-only
#include "state/place.hpp"

#include <fmt/core.h>
#include <qufs/types.h>

#include "io/error.hpp"
#include "io/file.hpp"
#include "io/owner.hpp"
#include "io/path.hpp"
#include "io/text.hpp"
#include "state/directory.hpp"

namespace qufs::state {

Place locate(int lower, const std::string& store) {
    struct stat status {};
    const mode_t type = ::stat(store.c_str(), &status) == 0 ? status.st_mode & S_IFMT : S_IFREG;
    if (!is_on_nfs(lower)) {
        if (type != S_IFREG && type != S_IFBLK) {
            throw Error(EINVAL,
                        fmt::format("the store {} must be a file or a block device", quote(store)));
        }
        return {Fd(checked(::fcntl(lower, F_DUPFD_CLOEXEC, 0), "cannot hold the lower")),
                QUFS_STATE_DIRECTORY, store, false};
    }
    if (store.empty() || (type != S_IFREG && type != S_IFDIR)) {
        throw Error(EINVAL,
                    "the source is on NFS, so this machine keeps its rules and history by "
                    "itself; name a local directory for them as the store");
    }
    const PathParts path = split_path(store);
    Place place{open_at(AT_FDCWD, type == S_IFDIR ? store : path.directory, O_PATH | O_DIRECTORY),
                (type == S_IFDIR ? "" : path.name) + QUFS_STATE_DIRECTORY,
                type == S_IFDIR ? "" : store, true};
    if (is_on_nfs(place.parent.get())) {
        throw Error(EINVAL, fmt::format("the store {} must not be on NFS", quote(store)));
    }
    return place;
}

void bind_to_lower(Directory& directory, const std::string& source, int lower) {
    constexpr const char* kDocument = "lower";
    const Json identity =
        Json::object({{"source", source}, {"inode", std::to_string(stat_of(lower).st_ino)}});
    Json known;
    directory.load(kDocument, [&](const Json& content) { known = content; });
    if (known.is_null()) {
        directory.store(kDocument, identity);
    } else if (known.compact() != identity.compact()) {
        throw Error(EINVAL,
                    fmt::format("the store holds the rules and history of another tree, which was "
                                "at {}; name another store or, if this is that tree, delete {}",
                                quote(known["source"].string()),
                                quote(path_of(directory.descriptor()) + "/lower.json")));
    }
}

}  // namespace qufs::state
