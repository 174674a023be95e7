// SPDX-License-Identifier: GPL-2.0-only
#include "cli/history/target.hpp"

#include <fmt/core.h>
#include <qufs/types.h>

#include <algorithm>

#include "cli/restore/contents.hpp"
#include "io/file.hpp"
#include "io/path.hpp"
#include "io/text.hpp"
#include "io/time.hpp"
#include "service/history_protocol.hpp"

namespace qufs::cli {
namespace {

void for_each_item(const Client& client, const std::string& command, Json arguments,
                   std::string_view member, const std::function<void(const Json&)>& function) {
    for (;;) {
        const Json page = client.call(command, arguments);
        std::ranges::for_each(page[member].items(), function);
        if (page["next"].is_null()) {
            return;
        }
        arguments.set("after", page["next"]);
    }
}

Json one_version(const Target& target, int64_t number) {
    return target.client.call(
        "history log", Json::object({{"path", target.path}, {"after", number - 1}, {"limit", 1}}));
}

timespec time_of(const Json& time) {
    return {time["seconds"].integer(), time["nanoseconds"].integer()};
}

Content content_of(const Json& word) {
    if (word.is_null() || word.string() == service::kContentStored) {
        return Content::stored;
    }
    if (word.string() == service::kContentGenerated) {
        return Content::generated;
    }
    if (word.string() == service::kContentLost) {
        return Content::lost;
    }
    return word.string() == service::kContentExcluded ? Content::excluded : Content::withheld;
}

std::string optional_string(const Json& entry, std::string_view key) {
    return entry.has(key) && !entry[key].is_null() ? entry[key].string() : "";
}

Fd try_directory(int parent, const std::string& name, int flags = 0) {
    Fd directory(::openat(parent, name.c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC | flags));
    if (!directory && errno != ENOENT && errno != ENOTDIR) {
        const int code = errno;
        throw_errno("cannot open " + quote(name), code);
    }
    return directory;
}

Client client_at(int directory, const std::string& typed) {
    return {open_at(directory, ".", O_PATH), typed};
}

// Empty if the path's live part ends before this name.
Fd descend(int directory, const std::string& name, const std::string& typed) {
    const std::optional<struct stat> status = stat_at(directory, name);
    if (!status || !S_ISLNK(status->st_mode)) {
        return try_directory(directory, name, O_NOFOLLOW);
    }
    if (is_in_qufs(directory)) {
        const Client client = client_at(directory, typed);
        const auto was = ServedTree(client, std::string(service::kWordDeleted)).stat(name);
        if (was && S_ISDIR(was->mode)) {
            return {};
        }
        if (status->st_uid != 0 && status->st_uid != ::geteuid()) {
            throw Error(ELOOP, fmt::format("{} leads through {}, another user's symbolic link; "
                                           "give the real path",
                                           quote(typed), quote(name)));
        }
    }
    return try_directory(directory, name);
}

// The working directory may be what was deleted.
std::string anchored(const std::string& typed) {
    constexpr std::string_view kMark = " (deleted)";
    const Fd here(::open("/proc/self/cwd", O_PATH | O_CLOEXEC));
    std::string path = here && !typed.starts_with('/') ? path_of(here.get()) : "";
    if (!path.ends_with(kMark) || stat_at(AT_FDCWD, path)) {
        return typed;
    }
    path.resize(path.size() - kMark.size());
    return join_path(path, typed);
}

bool is_root_of_mount(int directory) {
    const std::optional<MountEntry> mount = mount_of(directory);
    return !mount || mount->point == path_of(directory);
}

}  // namespace

Target Target::locate(const std::string& typed) {
    if (typed.empty()) {
        throw Error(kUsageError, "the path is empty");
    }
    const std::string whole = anchored(typed);
    std::string prefix = whole.starts_with('/') ? "/" : "";
    Fd directory = open_at(AT_FDCWD, prefix.empty() ? "." : "/", O_PATH);
    std::vector<std::string> rest;
    const std::vector<std::string_view> names = split(whole, "/");
    for (const std::string_view& word : names) {
        const std::string name(word);
        if (name == ".." && !rest.empty()) {
            rest.pop_back();
        } else if (name != ".") {
            const bool stop = !rest.empty() || (&word == &names.back() && name != "..");
            if (Fd next = stop ? Fd() : descend(directory.get(), name, typed)) {
                directory = std::move(next);
                prefix += name + '/';
            } else {
                rest.push_back(name);
            }
        }
    }
    if (rest.size() == 1) {
        Fd last = try_directory(directory.get(), rest.front(), O_NOFOLLOW);
        if (last && is_root_of_mount(last.get())) {
            return {Client(std::move(last), typed), prefix + rest.front() + '/', ""};
        }
    }
    std::string path;
    for (const std::string& name : rest) {
        path = child_path(path, name);
    }
    return {Client(std::move(directory), typed), prefix, path};
}

std::string Target::shown(const std::string& relative) const {
    const std::string whole = directory + relative;
    return whole.empty() ? "." : whole;
}

std::vector<Json> Target::versions() const {
    std::vector<Json> versions;
    for_each_item(client, "history log", Json::object({{"path", path}}), "versions",
                  [&](const Json& version) { versions.push_back(version); });
    if (versions.empty()) {
        throw Error(ENOENT, fmt::format("{} has no versions", quote(shown())));
    }
    return versions;
}

int64_t Target::latest_number() const {
    return one_version(*this, 1)["count"].integer();
}

Json Target::version(int64_t number) const {
    const Json reply = one_version(*this, number);
    if (reply["versions"].items().empty()) {
        throw Error(ENOENT, fmt::format("{} has no version {}; its latest is {}", quote(shown()),
                                        number, reply["count"].integer()));
    }
    return reply["versions"].items().front();
}

std::optional<Node> ServedTree::stat(const std::string& path) {
    try {
        const Json reply =
            client_.call("history stat", Json::object({{"path", path}, {"word", word_}}));
        word_ = reply["word"].string();
        time_ns_ = reply["time_ns"].integer();
        Node node = node_of(reply["entry"]);
        node.name = path.empty() ? "." : split_path(path).name;
        return node;
    } catch (const Error& error) {
        if (error.code() != ENOENT && error.code() != ENOTDIR) {
            throw;
        }
        return std::nullopt;
    }
}

std::vector<Node> ServedTree::list(const std::string& path) {
    std::vector<Node> nodes;
    for_each_item(client_, "history list", Json::object({{"path", path}, {"word", word_}}),
                  "entries", [&](const Json& entry) { nodes.push_back(node_of(entry)); });
    return nodes;
}

Reader ServedTree::open(const Node& file) {
    return reader_of(open_file(file));
}

// Whoever can write a directory can hide a view behind a live tree or link of the same name. Served
// files are told by their device, which is that of a view whose name nobody could foresee.
Fd ServedTree::open_file(const Node& file) {
    if (file.content != Content::generated) {
        require_stored(file);
    }
    if (!served_device_) {
        const std::string view = QUFS_SUFFIX "." + service::at_word(current_time_ns());
        served_device_ = stat_of(open_at(client_.directory(), view, O_PATH).get()).st_dev;
    }
    Fd found;
    for (const std::string_view name : split(file.source, "/")) {
        found = open_at(found ? found.get() : client_.directory(), std::string(name),
                        O_PATH | O_NOFOLLOW);
    }
    const struct stat status = stat_of(found.get());
    if (status.st_dev != served_device_ || !S_ISREG(status.st_mode)) {
        throw Error(EEXIST,
                    fmt::format("a live file hides the view {}; rename it", quote(file.source)));
    }
    return Fd(checked(::open(descriptor_path(found.get()).c_str(), O_RDONLY | O_CLOEXEC),
                      "cannot open that version"));
}

Node node_of(const Json& entry) {
    Node node;
    node.name = entry["name"].string();
    node.mode = entry["mode"].integer();
    node.uid = entry["uid"].integer();
    node.gid = entry["gid"].integer();
    node.device = entry["device"].integer();
    node.size = entry["size"].integer();
    node.atime = time_of(entry["atime"]);
    node.mtime = time_of(entry["mtime"]);
    for (const Json& xattr : entry["xattrs"].items()) {
        node.xattrs[xattr["name"].string()] = xattr["value"].string();
    }
    node.target = optional_string(entry, "target");
    node.identity = optional_string(entry, "identity");
    node.file = optional_string(entry, "file");
    node.content = content_of(entry["content"]);
    node.source = optional_string(entry, "source");
    node.deleted =
        entry.has("deleted") && !entry["deleted"].is_null() && entry["deleted"].boolean();
    return node;
}

int64_t version_number(const std::string& typed) {
    const std::optional<int64_t> number = parse_number<int64_t>(typed);
    if (!number || *number < 1) {
        throw Error(kUsageError, fmt::format("{} is not a version: they are numbered from 1, as "
                                             "\"qufs log\" shows",
                                             quote(typed)));
    }
    return *number;
}

AskedTime::AskedTime(const Invocation& invocation) : now_ns_(current_time_ns()) {
    constexpr int64_t kSlackNs = 60 * kNanosecondsPerSecond;
    if (!invocation.has("--at")) {
        return;
    }
    const std::string& typed = invocation.value("--at");
    try {
        time_ns_ = parse_time(typed, now_ns_);
    } catch (const Error& error) {
        throw Error(kUsageError, error.what());
    }
    if (time_ns_ > now_ns_ + kSlackNs) {
        throw Error(kUsageError, fmt::format("{} is in the future: it is now {}", quote(typed),
                                             format_time(now_ns_)));
    }
}

void AskedTime::report(int64_t tree_ns, Json& result) const {
    result.set("time_ns", time_ns_);
    if (tree_ns < std::min(time_ns_, now_ns_)) {
        result.set("kept_ns", tree_ns);
    }
}

std::string thinning_note(const Json& result) {
    return fmt::format(
        "history at {} has been thinned; the nearest earlier time that was kept is {}",
        format_time(result["time_ns"].integer()), format_time(result["kept_ns"].integer()));
}

void throw_absent(const Target& target, const AskedTime& asked) {
    ServedTree tree(target.client, service::at_word(asked.time_ns()));
    Json times = Json::object();
    if (tree.stat("")) {
        asked.report(tree.time_ns(), times);
    }
    throw Error(ENOENT, times.has("kept_ns")
                            ? fmt::format("{}, when {} did not exist", thinning_note(times),
                                          quote(target.shown()))
                            : fmt::format("{} did not exist at {}", quote(target.shown()),
                                          format_time(asked.time_ns())));
}

}  // namespace qufs::cli
