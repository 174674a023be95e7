// SPDX-License-Identifier: GPL-2.0-only
#include "cli/restore/restorer.hpp"

#include <algorithm>
#include <unordered_map>
#include <utility>

#include "cli/restore/attributes.hpp"
#include "cli/restore/contents.hpp"
#include "cli/restore/draft.hpp"
#include "cli/restore/place.hpp"
#include "io/error.hpp"
#include "io/file.hpp"
#include "io/text.hpp"

namespace qufs::cli {
namespace {

using Kind = Finding::Kind;

class Restorer {
  public:
    Restorer(int top, const Node* present, const RestorePlan& plan)
        : top_(top), present_(present), plan_(plan) {}

    RestoreReport run(std::span<const Node> trail) && {
        follow(top_, "", trail);
        return std::move(report_);
    }

  private:
    struct Placed {
        std::string path;
        dev_t device;
        ino_t inode;
    };

    void note(Kind kind, const Place& place, std::string message = {}) {
        report_.findings.push_back({kind, place.path, std::move(message)});
    }

    void advance(uint64_t files, uint64_t bytes) {
        stopped_ = stopped_ || (plan_.advance && !plan_.advance(files, bytes));
        if (stopped_) {
            throw Error(EINTR, "interrupted");
        }
    }

    void attempt(Place& place, const std::function<void()>& step) {
        try {
            advance(1, 0);
            place.look();
            step();
        } catch (const Error& error) {
            report_.findings.push_back({Kind::failure, place.path, error.what(), error.code()});
        }
    }

    void follow(int directory, const std::string& path, std::span<const Node> trail) {
        const Node& node = trail.front();
        Place place{directory, node.name, node.name == "." ? path : child_path(path, node.name)};
        if (trail.size() == 1) {
            place.present = present_;
            attempt(place, [&] { restore(place, node); });
            return;
        }
        attempt(place, [&] {
            if (place.file && !S_ISDIR(place.status.st_mode)) {
                note(Kind::conflict, place, "it was a directory, and is now something else");
                return;
            }
            const bool made = make_if_missing(place);
            follow(place.file.get(), place.path, trail.subspan(1));
            if (made) {
                set_attributes(place, place.file.get(), node);
            }
        });
    }

    // History knows only what lies under the mount.
    bool is_mount_point(const Place& place) const {
        struct statx status {};
        return place.file && place.name != "." && plan_.present != nullptr &&
               ::statx(place.file.get(), "", AT_EMPTY_PATH, 0, &status) == 0 &&
               (status.stx_attributes & STATX_ATTR_MOUNT_ROOT) != 0;
    }

    void restore(Place& place, const Node& node) {
        if (is_mount_point(place)) {
            note(Kind::warning, place, "something is mounted on it, so it was left");
        } else if (S_ISDIR(node.mode)) {
            restore_directory(place, node);
        } else {
            restore_file(place, node);
        }
    }

    void set_attributes(const Place& place, int file, const Node& node) {
        if (!plan_.dry_run) {
            for (std::string& missed : apply_attributes(file, node)) {
                note(Kind::warning, place, std::move(missed));
            }
        }
    }

    void update_attributes(const Place& place, const Node& node) {
        if (!place.is_ours() && !may_write(place.file.get())) {
            throw_errno("cannot restore its attributes");
        }
        set_attributes(place, place.file.get(), node);
        note(Kind::updated, place);
    }

    bool make_if_missing(Place& place) {
        if (place.file) {
            return false;
        }
        if (plan_.dry_run) {
            place.require_writable_directory();
        } else {
            place.file = make_directory(place.directory, place.name);
        }
        note(Kind::created, place);
        return true;
    }

    void restore_directory(Place& place, const Node& node) {
        if (place.file && !S_ISDIR(place.status.st_mode) && plan_.present == nullptr) {
            note(Kind::conflict, place, "the name exists again, and not as a directory");
            return;
        }
        const std::vector<Node> children = plan_.past.list(place.path);
        if (place.file && !S_ISDIR(place.status.st_mode) && !remove(place)) {
            return;
        }
        const bool made = make_if_missing(place);
        const bool differed = !made && !has_attributes(place.file.get(), node);
        restore_children(place, children, !made && plan_.present != nullptr);
        if (made) {
            set_attributes(place, place.file.get(), node);
        } else if (plan_.present == nullptr) {
            if (differed && node.deleted) {
                note(Kind::warning, place, "the directory exists again, and keeps its attributes");
            }
        } else if (differed) {
            update_attributes(place, node);
        } else {
            ++report_.unchanged;
            if (!has_attributes(place.file.get(), node)) {
                set_attributes(place, place.file.get(), node);
            }
        }
    }

    void restore_children(const Place& parent, const std::vector<Node>& children, bool compare) {
        std::map<std::string, Node> newer;
        for (Node& node : compare ? plan_.present->list(parent.path) : std::vector<Node>()) {
            const std::string name = node.name;
            newer.emplace(name, std::move(node));
        }
        for (const Node& node : children) {
            const auto present = newer.extract(node.name);
            Place place{parent.file.get(), node.name, child_path(parent.path, node.name),
                        present ? &present.mapped() : nullptr};
            if (!stopped_) {
                attempt(place, [&] { restore(place, node); });
            }
        }
        for (const auto& [name, node] : newer) {
            Place place{parent.file.get(), name, child_path(parent.path, name), &node};
            if (!plan_.remove_newer) {
                note(Kind::newer, place, "it came later, and was left; --delete removes it");
            } else if (!stopped_) {
                attempt(place, [&] { remove(place); });
            }
        }
    }

    [[nodiscard]] Standing standing_at(const Place& place) const {
        return S_ISREG(place.status.st_mode) ? plan_.standing(place.directory, place.name)
                                             : Standing();
    }

    // Removes only what history will keep. Returns whether the name is now free.
    bool remove(Place& place) {
        if (!place.file) {
            return true;
        }
        const bool is_directory = S_ISDIR(place.status.st_mode);
        if (is_mount_point(place)) {
            note(Kind::newer, place, "something is mounted on it");
            return false;
        }
        if (!standing_at(place).versioned) {
            note(Kind::newer, place, "it is excluded from history, so removing it would be final");
            return false;
        }
        if (is_directory) {
            const auto first = std::ssize(report_.findings);
            restore_children(place, {}, true);
            if (std::any_of(report_.findings.begin() + first, report_.findings.end(),
                            [](const Finding& found) { return found.kind != Kind::removed; })) {
                return false;
            }
        }
        place.require_writable_directory();
        if (!plan_.dry_run) {
            checked(
                ::unlinkat(place.directory, place.name.c_str(), is_directory ? AT_REMOVEDIR : 0),
                "cannot remove it");
        }
        place.file.reset();
        place.status = {};
        note(Kind::removed, place);
        return true;
    }

    Reader read_past(const Node& node) {
        return [this, read = plan_.past.open(node)](uint64_t offset, std::span<char> buffer) {
            advance(0, buffer.size());
            read(offset, buffer);
        };
    }

    bool has_contents(const Place& place, const Node& node) {
        if ((place.status.st_mode & S_IFMT) != (node.mode & S_IFMT)) {
            return false;
        }
        if (!S_ISREG(node.mode)) {
            return S_ISLNK(node.mode) ? place.target() == node.target
                                      : place.status.st_rdev == node.device;
        }
        if (place.is(node) && !node.file.empty() && place.present->file == node.file &&
            node.content != Content::lost) {
            return true;
        }
        if (node.content != Content::stored ||
            std::cmp_not_equal(place.status.st_size, node.size)) {
            return false;
        }
        Fd live = place.try_open(O_RDONLY);
        return live && same_bytes(read_past(node), reader_of(std::move(live)), node.size);
    }

    // The file that was restored under another of this node's names, if it is still there.
    Fd twin_of(const Node& node) {
        const auto found = placed_.find(node.file);
        if (node.file.empty() || found == placed_.end()) {
            return {};
        }
        Fd file;
        for (const std::string_view name : split(found->second.path, "/")) {
            file = open_at(file ? file.get() : top_, std::string(name), O_PATH | O_NOFOLLOW);
        }
        const struct stat status = stat_of(file.get());
        if (status.st_dev != found->second.device || status.st_ino != found->second.inode) {
            throw Error(EAGAIN, "another program replaced the file that it is a hard link to");
        }
        return file;
    }

    void restore_file(Place& place, const Node& node) {
        Fd twin = twin_of(node);
        const bool same = twin ? place.holds(twin.get()) : place.file && has_contents(place, node);
        if (same && (twin || node.content == Content::generated ||
                     has_attributes(place.file.get(), node))) {
            ++report_.unchanged;
        } else if (same && place.is(node)) {
            update_attributes(place, node);
        } else if (S_ISREG(node.mode) && node.content == Content::excluded) {
            note(Kind::excluded, place, "history did not keep its contents");
            return;
        } else if (place.file && plan_.present == nullptr) {
            note(Kind::conflict, place, "the name exists again");
            return;
        } else {
            if (S_ISREG(node.mode)) {
                require_stored(node);
            }
            if (S_ISDIR(place.status.st_mode) && !(plan_.remove_newer && remove(place))) {
                note(Kind::conflict, place, "it is now a directory, which only --delete removes");
                return;
            }
            const Standing standing = standing_at(place);
            if (!standing.versioned) {
                note(Kind::conflict, place,
                     "it is now excluded from history, so replacing it would be final");
                return;
            }
            write(place, node, std::move(twin), standing.governed);
            if (plan_.dry_run) {
                return;
            }
        }
        placed_.insert({node.file, {place.path, place.status.st_dev, place.status.st_ino}});
    }

    // Whether a new file in its place would cost the live one its other names or its owner, cannot
    // be made, or would for a moment have a name that its policy does not cover.
    static bool must_overwrite(const Place& place, const Node& node, bool governed) {
        return S_ISREG(node.mode) && S_ISREG(place.status.st_mode) &&
               (place.status.st_nlink == 1 || place.is(node)) &&
               (place.status.st_nlink > 1 || !place.is_ours() || !may_write(place.directory) ||
                governed);
    }

    void write(Place& place, const Node& node, Fd twin, bool governed) {
        const Kind kind = place.file ? Kind::replaced : Kind::created;
        const bool writable = S_ISREG(place.status.st_mode) && may_write(place.file.get());
        if (S_ISREG(place.status.st_mode) && !writable && !place.is_ours()) {
            throw_errno("cannot write it", EACCES);
        }
        const uint64_t bytes = S_ISREG(node.mode) && !twin ? node.size : 0;
        if (!twin && writable && must_overwrite(place, node, governed)) {
            overwrite(place, node);
        } else if (plan_.dry_run) {
            place.require_writable_directory();
        } else if (twin) {
            Draft draft(place.directory, std::move(twin));
            publish(draft, place);
        } else {
            create(place, node, governed);
        }
        report_.bytes += bytes;
        note(kind, place);
    }

    void overwrite(const Place& place, const Node& node) {
        if (plan_.dry_run) {
            return;
        }
        const Fd file = place.try_open(O_RDWR);
        checked(file.get(), "cannot write it");
        overwrite_file(file.get(), read_past(node), node.size);
        set_attributes(place, file.get(), node);
    }

    // A replacement passes through a temporary name, which no policy covers. So that of a governed
    // file stays private until it is in place.
    void create(Place& place, const Node& node, bool governed) {
        const bool regular = S_ISREG(node.mode);
        const bool replacing = static_cast<bool>(place.file);
        const nlink_t other_names = place.is(node) && replacing ? place.status.st_nlink - 1 : 0;
        Draft draft(place.directory, node);
        if (regular) {
            fill_empty_file(draft.file(), read_past(node), node.size);
        }
        if (!governed) {
            set_attributes(place, draft.file(), node);
        }
        if (regular && replacing) {
            checked(::fsync(draft.file()), "cannot write");
        }
        publish(draft, place);
        if (governed) {
            set_attributes(place, draft.file(), node);
        }
        if (regular && !replacing) {
            // Many watchers wait for IN_CLOSE_WRITE, which a file without a name does not raise.
            constexpr int kFlags = O_WRONLY | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC;
            const Fd closed(::openat(place.directory, place.name.c_str(), kFlags));
        }
        if (other_names > 0) {
            note(Kind::warning, place, "it is read-only, so it was parted from its hard links");
        }
    }

    static void publish(Draft& draft, Place& place) {
        if (place.file) {
            draft.replace(place.name);
        } else {
            draft.publish(place.name);
        }
        place.status = stat_of(draft.file());
    }

    int top_;
    const Node* present_;
    const RestorePlan& plan_;
    RestoreReport report_;
    std::unordered_map<std::string, Placed> placed_;  // by Node::file
    bool stopped_ = false;
};

}  // namespace

RestoreReport restore_trail(int directory, std::span<const Node> trail,
                            const std::optional<Node>& present, const RestorePlan& plan) {
    return Restorer(directory, present ? &*present : nullptr, plan).run(trail);
}

}  // namespace qufs::cli
