// SPDX-License-Identifier: GPL-2.0-only
// The clone commands.
#include <fmt/core.h>

#include <algorithm>

#include "cli/base/render.hpp"
#include "cli/snapshot/line.hpp"
#include "io/file.hpp"
#include "io/path.hpp"
#include "io/text.hpp"

namespace qufs::cli {
namespace {

Family family_of(Line line) {
    return line.family ? std::move(*line.family) : Family(line.client);
}

Json describe(const Family& family, const Clone& clone) {
    return Json::object(
        {{"id", clone.id},
         {"path", clone.path},
         {"of", clone.parent == 0 ? family.main().mount_point() : family.clone(clone.parent).path},
         {"snapshot", clone.snapshot},
         {"mounted", family.is_mounted(clone.id)}});
}

Json describe(const Family& family) {
    Json clones = Json::array();
    for (const Clone& clone : family.clones()) {
        clones.push(describe(family, clone));
    }
    return Json::object({{"mount", family.main().mount_point()}, {"clones", clones}});
}

// Its last name need not exist.
std::string absolute(const std::string& path) {
    const PathParts parts = split_path(path);
    return stat_at(AT_FDCWD, path) ? real_path(path)
                                   : join_path(real_path(parts.directory), parts.name);
}

}  // namespace

Json clone(const Invocation& invocation) {
    Line line = Line::locate(invocation);
    const int64_t parent = line.clone;
    Family family = family_of(std::move(line));
    const std::string& snapshot = invocation.operands[1];
    const std::string path = absolute(invocation.operands[2]);
    const bool is_made = ::mkdir(path.c_str(), 0755) == 0;
    if (!is_made && errno != EEXIST) {
        throw_errno("cannot make " + quote(path));
    }
    try {
        const auto known = std::ranges::find(family.clones(), path, &Clone::path);
        if (known != family.clones().end() && known->parent == parent &&
            known->snapshot == snapshot && !family.is_mounted(known->id)) {
            family.mount(known->id);
            return describe(family, *known);
        }
        if (known == family.clones().end() &&
            DirectoryReader(open_at(AT_FDCWD, path, O_PATH | O_DIRECTORY).get()).next()) {
            throw Error(ENOTEMPTY,
                        fmt::format("{} is not empty; name a new directory", quote(path)));
        }
        return describe(family, family.add(parent, snapshot, path));
    } catch (const Error&) {
        if (is_made) {
            ::rmdir(path.c_str());
        }
        throw;
    }
}

std::string render_clone(const Json& result) {
    return fmt::format("{} is a clone of the snapshot {}\n", shell_word(result["path"].string()),
                       shell_word(result["snapshot"].string()));
}

Json clones_list(const Invocation& invocation) {
    return describe(family_of(Line::locate(invocation)));
}

std::string render_clones(const Json& result) {
    std::vector<Row> rows{{"id", "path", "of", "snapshot", "state"}};
    for (const Json& clone : result["clones"].items()) {
        rows.push_back({std::to_string(clone["id"].integer()), shell_word(clone["path"].string()),
                        shell_word(clone["of"].string()), clone["snapshot"].string(),
                        clone["mounted"].boolean() ? "mounted" : "not mounted"});
    }
    return rows.size() == 1 ? "no clones\n" : columns(rows);
}

// One that fails does not keep the others from being mounted.
Json clones_mount(const Invocation& invocation) {
    const Family family = family_of(Line::locate(invocation));
    std::optional<Error> failure;
    for (const Clone& clone : family.clones()) {
        try {
            if (!family.is_mounted(clone.id)) {
                family.mount(clone.id);
            }
        } catch (const Error& error) {
            failure =
                Error(error.code(), fmt::format("{}cannot mount the clone at {}: {}",
                                                failure ? std::string(failure->what()) + "; " : "",
                                                quote(clone.path), error.what()));
        }
    }
    Json result = describe(family);
    if (failure) {
        add_error(result, *failure);
    }
    return result;
}

Json clones_delete(const Invocation& invocation) {
    Line line = Line::locate(invocation);
    int64_t id = line.clone;
    Family family = family_of(std::move(line));
    if (invocation.has("--id")) {
        const auto number = parse_number<int64_t>(invocation.value("--id"));
        if (!number) {
            throw Error(kUsageError,
                        fmt::format("--id takes a number from \"qufs clones list\", and not {}",
                                    quote(invocation.value("--id"))));
        }
        id = *number;
    } else if (id == 0 || real_path(invocation.operands.front()) != family.clone(id).path) {
        throw Error(kUsageError, fmt::format("{} is not the top of a mounted clone; name that, or "
                                             "the mount and --id N",
                                             quote(invocation.operands.front())));
    }
    Json result = describe(family, family.clone(id));
    result.set("dry_run", invocation.has("--dry-run"));
    if (!invocation.has("--dry-run")) {
        family.remove(id);
    }
    return result;
}

std::string render_clones_delete(const Json& result) {
    return fmt::format("{} the clone at {}, with its changes and its snapshots\n",
                       result["dry_run"].boolean() ? "would delete" : "deleted",
                       shell_word(result["path"].string()));
}

}  // namespace qufs::cli
