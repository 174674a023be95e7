// SPDX-License-Identifier: GPL-2.0-only
// `qufs wrap` and `qufs unwrap`. They work in the raw view, where logical names are not in the way,
// and have no rights but the user's.
#include <fmt/core.h>
#include <qufs/names.h>

#include "cli/base/client.hpp"
#include "cli/base/render.hpp"
#include "cli/container.hpp"
#include "io/file.hpp"
#include "io/path.hpp"
#include "io/text.hpp"
#include "kernel/netlink.hpp"
#include "mount/options.hpp"

namespace qufs::cli {
namespace {

Fd open_raw_view(const std::string& directory) {
    const Client client = Client::at_directory(directory);
    Fd view(::openat(client.directory(), QUFS_SUFFIX "." QUFS_VIEW_RAW,
                     O_PATH | O_DIRECTORY | O_CLOEXEC));
    if (!view) {
        const int code = errno;
        const std::string options = kernel::query_status(client.directory()).options;
        if (mount::reported_option(options, "views") == "admin" && ::geteuid() != 0) {
            throw Error(EPERM, "the mount has views=admin, so wrap and unwrap need CAP_SYS_ADMIN");
        }
        if (code == ENOENT) {
            throw Error(EINVAL,
                        fmt::format("{} is inside a view or a container", quote(directory)));
        }
        throw_errno(fmt::format("cannot open the raw view of {}", quote(directory)), code);
    }
    return view;
}

std::string container_name(const std::string& name) {
    if (name.empty() || name == "." || name == ".." || name == QUFS_SUFFIX) {
        throw Error(kUsageError, fmt::format("{} cannot be the name of a quFile", quote(name)));
    }
    return name.ends_with(QUFS_SUFFIX) ? name : name + QUFS_SUFFIX;
}

[[noreturn]] void throw_no_container(int parent, const std::string& name) {
    std::vector<std::string> valid;
    for (const DirectoryEntry& entry : list_directory(parent)) {
        if (entry.type != DT_REG && qufs_name_is_container(entry.name.data(), entry.name.size())) {
            valid.push_back(entry.name.substr(0, entry.name.size() - QUFS_SUFFIX_LENGTH));
        }
    }
    throw_unknown("explicit quFile", name, valid);
}

// Only root's containers may show a name that a rule guards, so anyone else's would be invisible.
void refuse_governed_names(const std::string& directory, const std::string& stem,
                           std::vector<std::string> names) {
    std::erase_if(names, [&](const std::string& name) { return !name.starts_with(stem); });
    names.push_back(stem);
    const Json listing = Client::at_directory(directory).call("rule list");
    for (const Json& rule : listing["rules"].items()) {
        for (const std::string& name : names) {
            if (!rule.has("open") &&
                qufs_glob_match(rule["glob"].string().c_str(), name.data(), name.size())) {
                throw Error(EPERM, fmt::format("{} is governed by rule {}, so only root may make a "
                                               "quFile that shows that name",
                                               quote(name), rule["id"].integer()));
            }
        }
    }
}

std::string path_beside(const PathParts& path, const std::string& name) {
    return path.directory == "." ? name : join_path(path.directory, name);
}

}  // namespace

Json wrap(const Invocation& invocation) {
    const std::vector<std::string>& operands = invocation.operands;
    const PathParts path = split_path(operands[0]);
    const std::string container = container_name(path.name);
    std::map<std::string, Fd> views;
    const auto view_of = [&](const std::string& directory) {
        Fd& view = views[directory];
        if (!view) {
            view = open_raw_view(directory);
        }
        return view.get();
    };
    const int parent = view_of(path.directory);
    const policy::Binding binding =
        checked_binding(operands[1], invocation.has("--set") ? invocation.options.at("--set")
                                                             : std::vector<std::string>());

    std::vector<Representation> files;
    std::vector<std::string> names;
    for (auto operand = operands.begin() + 2; operand != operands.end(); ++operand) {
        const PathParts file = split_path(*operand);
        files.push_back({view_of(file.directory), file.name});
        names.push_back(file.name);
    }
    const std::string stem = container.substr(0, container.size() - QUFS_SUFFIX_LENGTH);
    if (::geteuid() != 0) {
        refuse_governed_names(path.directory, stem, names);
    }
    make_container(parent, container, policy::format_policy_file(binding), files);

    // The first lookup teaches the mount any view words that the settings add.
    std::ignore = ::access(path_beside(path, stem).c_str(), F_OK);
    return Json::object({{"container", path_beside(path, container)},
                         {"policy", binding.policy},
                         {"representations", names}});
}

Json unwrap(const Invocation& invocation) {
    const PathParts path = split_path(invocation.operands.front());
    const std::string container = container_name(path.name);
    const Fd parent = open_raw_view(path.directory);
    if (!stat_at(parent.get(), container)) {
        throw_no_container(parent.get(), path.name);
    }
    const bool dry_run = invocation.has("--dry-run");
    return Json::object({{"container", path_beside(path, container)},
                         {"representations", dissolve_container(parent.get(), container, dry_run)},
                         {"dry_run", dry_run}});
}

std::string render_wrap(const Json& result) {
    return fmt::format("wrapped {} in {}, under the policy {}\n",
                       list_of(result["representations"]), shell_word(result["container"].string()),
                       result["policy"].string());
}

std::string render_unwrap(const Json& result) {
    const Json& names = result["representations"];
    return fmt::format("{} {} into {}\n",
                       result["dry_run"].boolean() ? "would unwrap" : "unwrapped",
                       shell_word(result["container"].string()),
                       names.items().empty() ? "no files" : list_of(names));
}

}  // namespace qufs::cli
