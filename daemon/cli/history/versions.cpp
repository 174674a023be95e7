// SPDX-License-Identifier: GPL-2.0-only
// log, cat and diff.
#include <fmt/core.h>
#include <pwd.h>
#include <sys/wait.h>

#include <algorithm>
#include <array>

#include "cli/base/render.hpp"
#include "cli/history/target.hpp"
#include "cli/restore/contents.hpp"
#include "io/file.hpp"
#include "io/path.hpp"
#include "io/spawn.hpp"
#include "io/text.hpp"
#include "io/time.hpp"
#include "service/history_protocol.hpp"

namespace qufs::cli {
namespace {

constexpr uint64_t kJsonContentMax = 64 << 20;
constexpr size_t kDiffMax = 1 << 30;

// The history of a symbolic link's target, unless its own name has one.
Target locate_file(const std::string& typed) {
    Target target = Target::locate(typed);
    struct stat status {};
    if (::lstat(typed.c_str(), &status) == 0 && S_ISLNK(status.st_mode)) {
        try {
            static_cast<void>(target.latest_number());
        } catch (const Error&) {
            return Target::locate(real_path(typed));
        }
    }
    return target;
}

// Puts the file's name before the cause.
template <typename Function>
auto reading(const std::string& what, Function function) {
    try {
        return function();
    } catch (const Error& error) {
        throw Error(error.code(), fmt::format("{}: {}", what, error.what()));
    }
}

std::string version_name(const Target& target, const Json& version) {
    return fmt::format("version {} of {}", version["id"].integer(), quote(target.shown()));
}

std::string user_name(const Json& uid) {
    if (uid.is_null()) {
        return "-";
    }
    const passwd* account = ::getpwuid(uid.integer());
    return account != nullptr ? account->pw_name : std::to_string(uid.integer());
}

std::string when(const Json& version) {
    const Json& time = version["time_ns"];
    return time.is_null() ? "before history" : format_time(time.integer());
}

std::string remarks(const Json& version, const Json& latest) {
    std::vector<std::string> words;
    if (version["current"].boolean()) {
        words.emplace_back("current");
    }
    if (version["content"].string() != service::kContentStored) {
        words.push_back(version["content"].string());
    }
    if (!version["path"].is_null() && version["path"].compact() != latest["path"].compact()) {
        words.push_back("as " + shell_word(version["path"].string()));
    }
    if (!version["deleted_ns"].is_null()) {
        words.push_back("deleted " + format_time(version["deleted_ns"].integer()));
    }
    return join(words);
}

std::string run_diff(const std::array<Fd, 2>& files, const std::array<std::string, 2>& labels) {
    std::vector<std::string> words{"diff", "-u", "-L", labels[0], "-L", labels[1]};
    for (const Fd& file : files) {
        checked(::fcntl(file.get(), F_SETFD, 0), "cannot pass a version to diff");
        words.push_back(descriptor_path(file.get()));
    }
    Pipe output;
    const pid_t child = spawn({words, {{STDOUT_FILENO, output.writer.get()}}},
                              "cannot run diff, from the package diffutils");
    output.writer.reset();
    std::string text = read_all(output.reader.get(), kDiffMax, "the output of diff");
    const int status = wait_for(child);
    if (!WIFEXITED(status) || WEXITSTATUS(status) > 1) {
        throw Error(EIO, "diff could not compare the versions");
    }
    return text;
}

}  // namespace

Json log(const Invocation& invocation) {
    const Target target = locate_file(invocation.operands.front());
    Json versions = Json::array();
    for (const Json& version : target.versions()) {
        Json shown = Json::object();
        for (const char* key : {"id", "time_ns", "author", "size", "mode", "uid", "gid", "content",
                                "current", "deleted_ns", "path"}) {
            shown.set(key, version[key]);
        }
        versions.push(std::move(shown));
    }
    return Json::object({{"path", target.shown()}, {"versions", versions}});
}

std::string render_log(const Json& result) {
    const std::vector<Json>& versions = result["versions"].items();
    std::vector<Row> rows{{"version", "saved", "by", "size"}};
    for (const Json& version : versions) {
        rows.push_back({std::to_string(version["id"].integer()), when(version),
                        user_name(version["author"]), size_of(version["size"]),
                        remarks(version, versions.back())});
    }
    return columns(rows);
}

Json cat(const Invocation& invocation) {
    refuse_together(invocation, {"--version", "--at"});
    const int64_t number =
        invocation.has("--version") ? version_number(invocation.value("--version")) : 0;
    const AskedTime asked(invocation);
    const Target target = locate_file(invocation.operands.front());
    Json result = Json::object({{"path", target.shown()}});
    ServedTree tree(target.client, service::at_word(asked.time_ns()));
    std::string what;
    Node file;
    if (invocation.has("--at")) {
        what = fmt::format("{} at {}", quote(target.shown()), format_time(asked.time_ns()));
        const auto found = tree.stat(target.path);
        if (!found) {
            throw_absent(target, asked);
        }
        if (!S_ISREG(found->mode)) {
            throw Error(EINVAL, what + " was not a regular file");
        }
        file = *found;
        asked.report(tree.time_ns(), result);
    } else {
        const Json version = target.version(number == 0 ? target.latest_number() : number);
        what = version_name(target, version);
        file = node_of(version);
        result.set("version", version["id"]);
    }
    const bool json = invocation.has("--json");
    if (json && file.size > kJsonContentMax) {
        throw Error(EFBIG, fmt::format("{} is over {}, the limit with --json", what,
                                       size_of(kJsonContentMax)));
    }
    if (!json && result.has("kept_ns")) {
        fmt::print(stderr, "qufs: {}\n", thinning_note(result));
    }
    std::string content;
    reading(what, [&] {
        return for_each_piece(tree.open(file), file.size,
                              [&](uint64_t /*offset*/, std::string_view piece) {
                                  if (json) {
                                      content += piece;
                                  } else {
                                      write_all(STDOUT_FILENO, piece, "standard output");
                                  }
                                  return true;
                              });
    });
    result.set("generated", file.content == Content::generated);
    result.set("text", std::move(content));
    return result;
}

Json diff(const Invocation& invocation) {
    std::vector<int64_t> numbers;
    std::transform(invocation.operands.begin() + 1, invocation.operands.end(),
                   std::back_inserter(numbers), version_number);
    const Target target = locate_file(invocation.operands.front());
    const int64_t latest = target.latest_number();
    if (numbers.empty()) {
        numbers.push_back(std::max<int64_t>(latest - 1, 1));
    }
    numbers.push_back(latest);

    ServedTree tree(target.client, std::string(service::kWordVersions));
    std::array<Fd, 2> files;
    std::array<std::string, 2> labels;
    for (size_t side = 0; side < 2; ++side) {
        const Json version = target.version(numbers[side]);
        files[side] = reading(version_name(target, version),
                              [&] { return tree.open_file(node_of(version)); });
        const std::string name = target.shown();
        labels[side] =
            fmt::format("{}\tversion {}, {}", printable(name) == name ? name : quote(name),
                        numbers[side], when(version));
    }
    const std::string text = run_diff(files, labels);
    return Json::object({{"path", target.shown()},
                         {"from", numbers[0]},
                         {"to", numbers[1]},
                         {"same", text.empty()},
                         {"text", text}});
}

std::string render_text(const Json& result) {
    return result["text"].string();
}

}  // namespace qufs::cli
