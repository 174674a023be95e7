// SPDX-License-Identifier: GPL-2.0-only
#include "service/served.hpp"

#include <dirent.h>
#include <endian.h>
#include <fmt/core.h>
#include <qufs/served.h>
#include <sys/stat.h>

#include <algorithm>

#include "io/error.hpp"
#include "io/path.hpp"
#include "io/text.hpp"
#include "service/archive.hpp"
#include "service/view_word.hpp"

namespace qufs::service {
namespace {

using Kind = ViewWord::Kind;

constexpr size_t kBookmarksMax = 256;
constexpr size_t kListingBytes = size_t{32} * 1024;
// In an offset. Without it, the offset is a version's number.
constexpr uint64_t kAfterName = uint64_t{1} << 62U;

template <typename Record>
void append(std::string& bytes, const Record& record) {
    bytes.append(reinterpret_cast<const char*>(&record), sizeof record);
}

std::string encode(const Sight& sight, uint32_t flags) {
    const history::Attributes& attributes = sight.entry.attributes;
    std::string xattrs;
    for (const auto& [name, value] : attributes.xattrs) {
        append(xattrs, qufs_record_xattr{htole32(static_cast<uint32_t>(name.size())),
                                         htole32(static_cast<uint32_t>(value.size()))});
        xattrs.append(name).append(value);
    }
    qufs_served served{.inode = sight.inode,
                       .size = attributes.size,
                       .atime_seconds = attributes.atime.tv_sec,
                       .mtime_seconds = attributes.mtime.tv_sec,
                       .ctime_seconds = attributes.ctime.tv_sec,
                       .atime_nanoseconds = static_cast<uint32_t>(attributes.atime.tv_nsec),
                       .mtime_nanoseconds = static_cast<uint32_t>(attributes.mtime.tv_nsec),
                       .ctime_nanoseconds = static_cast<uint32_t>(attributes.ctime.tv_nsec),
                       .mode = attributes.mode,
                       .uid = attributes.uid,
                       .gid = attributes.gid,
                       // For a directory, 1 tells find that subdirectories are not counted.
                       .links = S_ISDIR(attributes.mode) ? 1 : std::max(attributes.links, 1U),
                       .access = sight.access,
                       .target_length = static_cast<uint32_t>(sight.entry.target.size()),
                       .xattrs_length = static_cast<uint32_t>(xattrs.size()),
                       .key_length = static_cast<uint32_t>(sight.release.key.size()),
                       .flags = flags,
                       .key = {}};
    static_assert(history::kKeyMax < QUFS_SERVED_KEY_MAX);
    std::ranges::copy(sight.release.key, served.key);
    std::string reply;
    append(reply, served);
    return reply + sight.entry.target + xattrs;
}

// One reply to a listing.
class Page {
  public:
    // Returns whether there is room for more.
    bool add(const std::string& name, uint64_t inode, unsigned type, uint64_t next) {
        append(bytes_, qufs_served_entry{inode, next, type, static_cast<uint32_t>(name.size())});
        bytes_.append(name).append((8 - name.size() % 8) % 8, '\0');
        last_ = {next, name};
        return bytes_.size() < kListingBytes;
    }

    [[nodiscard]] const std::string& bytes() const { return bytes_; }
    [[nodiscard]] const std::pair<uint64_t, std::string>& last() const { return last_; }

  private:
    std::string bytes_;
    std::pair<uint64_t, std::string> last_;
};

// Only an administrator finds the root of a base. Beneath it the module may ask in the name of
// whoever walks the clone, and every answer has to be the same.
const Request& asker_of(const Request& request, const ViewWord& word) {
    static const Request overlay = [] {
        Request root;
        root.flags = QUFS_REQUEST_ADMIN | QUFS_REQUEST_READS_ALL;
        return root;
    }();
    if (word.is_base && request.new_path == "/" && !request.has(QUFS_REQUEST_ADMIN)) {
        throw Error(ENOENT, "that view is for clones");
    }
    // NOLINTNEXTLINE(bugprone-return-const-ref-from-parameter): a request outlasts its answer.
    return word.is_base ? overlay : request;
}

// The object that one request is about.
class Target {
  public:
    Target(Parts& parts, const Request& request)
        : text_(request.name),
          word_(ViewWord::parse(text_)),
          archive_(parts, asker_of(request, word_), word_.is_base),
          path_(path_beneath(archive_.stored_path(path_beneath("/", request.path)),
                             request.new_path)),
          is_root_(request.new_path == "/") {}

    [[nodiscard]] uint32_t flags() const {
        return word_.is_base && !is_root_ ? QUFS_SERVED_SHARED : 0;
    }

    [[nodiscard]] Sight look() {
        if (word_.kind == Kind::version) {
            return look_for_version();
        }
        if (word_.kind == Kind::versions) {
            return look_in_versions();
        }
        Sight sight = archive_.look(path_, word_.when(archive_.history()));
        sight.inode = sight.inode != 0 ? sight.inode : inode_of(path_);
        return sight;
    }

    // With no name to go on from, it passes over entries until one has the offset.
    void list(uint64_t offset, const std::optional<std::string>& after, Page& page) {
        bool is_searching = (offset & kAfterName) != 0 && !after;
        const auto add = [&](const std::string& name, unsigned type) {
            const uint64_t inode = inode_of(join_path(path_, name));
            if (is_searching) {
                is_searching = (inode | kAfterName) != offset;
                return true;
            }
            return page.add(name, inode, type, inode | kAfterName);
        };
        if (word_.kind == Kind::tree) {
            archive_.list(path_, word_.when(archive_.history()), R_OK, after.value_or(""),
                          [&](const history::Trail& trail) {
                              return add(trail.back().name, IFTODT(trail.back().attributes.mode));
                          });
        } else if (word_.kind == Kind::version || (directory_of_versions().access & R_OK) == 0) {
            throw Error(EACCES, "it cannot be listed");
        } else if ((offset & kAfterName) != 0 || list_versions(offset, page)) {
            archive_.names(path_, after.value_or(""),
                           [&](const std::string& name) { return add(name, DT_DIR); });
        }
        if (is_searching) {
            throw Error(ENOENT, "the listing cannot go on from there");
        }
    }

  private:
    [[nodiscard]] uint64_t inode_of(const std::string& path) const {
        return archive_.number_for(text_, path);
    }

    [[nodiscard]] std::optional<Sight> version(const std::string& path, uint64_t number) {
        history::Log log =
            number == 0 ? history::Log() : archive_.history().log(path, number - 1, 1);
        if (log.versions.empty()) {
            return std::nullopt;
        }
        Sight sight = archive_.look(path, log.versions.front());
        sight.entry.attributes.links = 1;
        return sight;
    }

    // A path that has no such version may be a directory on the way to it.
    [[nodiscard]] Sight look_for_version() {
        Sight way = directory_of_versions();
        std::optional<Sight> sight = version(path_, word_.number);
        if (sight && sight->inode == word_.inode) {
            return std::move(*sight);
        }
        if (archive_.history().names(path_, "", 1).empty()) {
            throw Error(ENOENT, "that version is gone");
        }
        way.access &= X_OK;
        return way;
    }

    [[nodiscard]] Sight directory_of_versions() {
        constexpr uint32_t kReadAndSearch = 0555;
        Sight sight = archive_.latest(path_);
        uint32_t& mode = sight.entry.attributes.mode;
        if (!S_ISDIR(mode)) {
            mode = kReadAndSearch;
            sight.access = R_OK | X_OK;
        }
        mode = S_IFDIR | (mode & kReadAndSearch);
        sight.entry.target.clear();
        sight.inode = inode_of(path_);
        return sight;
    }

    [[nodiscard]] std::string version_name(const std::string& path, uint64_t number) {
        std::string name = std::to_string(number);
        while (name.size() < QUFS_NAME_MAX &&
               reaches(archive_.history().latest(join_path(path, name)), join_path(path, name))) {
            name += '~';
        }
        return name;
    }

    [[nodiscard]] Sight look_in_versions() {
        const auto [parent, name] = split_path(path_);
        const auto number = parse_number<uint64_t>(name.substr(0, name.find('~')));
        if (!is_root_ && number && version_name(parent, *number) == name) {
            static_cast<void>(archive_.latest(parent));
            if (std::optional<Sight> sight = version(parent, *number)) {
                sight->inode = archive_.number_for(path_, std::to_string(sight->inode));
                return std::move(*sight);
            }
        }
        return directory_of_versions();
    }

    // Returns whether there is room for more.
    bool list_versions(uint64_t after, Page& page) {
        const uint64_t count = archive_.history().log(path_, 0, 1).count;
        const bool has_children = !archive_.history().names(path_, "", 1).empty();
        for (uint64_t number = after + 1; number <= count; ++number) {
            const std::string name =
                has_children ? version_name(path_, number) : std::to_string(number);
            if (!page.add(name, inode_of(join_path(path_, name)), DT_REG, number)) {
                return false;
            }
        }
        return true;
    }

    const std::string& text_;
    ViewWord word_;
    Archive archive_;
    std::string path_;
    bool is_root_;
};

}  // namespace

std::string Served::look_up(const Request& request) {
    if (!parts_.keeper.is_open() && !parts_.keeper.failure()) {
        throw Error(ENOENT, "a read-only lower has no history");
    }
    Target target(parts_, request);
    return encode(target.look(), target.flags());
}

std::string Served::list(const Request& request) {
    Page page;
    Target(parts_, request).list(request.offset, recall(request.offset), page);
    if ((page.last().first & kAfterName) != 0) {
        remember(page.last().first, page.last().second);
    }
    return page.bytes();
}

std::string Served::read(const Request& request) {
    if (request.length > QUFS_SERVED_READ_MAX) {
        throw Error(EINVAL, fmt::format("a read may have {} bytes", QUFS_SERVED_READ_MAX));
    }
    std::string bytes(request.length, '\0');
    read_released(parts_, request.command, request.offset, bytes);
    return bytes;
}

void Served::remember(uint64_t offset, std::string name) {
    const std::scoped_lock lock(mutex_);
    bookmarks_.emplace_front(offset, std::move(name));
    bookmarks_.resize(std::min(bookmarks_.size(), kBookmarksMax));
}

std::optional<std::string> Served::recall(uint64_t offset) {
    const std::scoped_lock lock(mutex_);
    const auto found =
        std::ranges::find(bookmarks_, offset, &decltype(bookmarks_)::value_type::first);
    return found == bookmarks_.end() ? std::nullopt : std::optional(found->second);
}

}  // namespace qufs::service
