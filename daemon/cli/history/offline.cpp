// SPDX-License-Identifier: GPL-2.0-only
// check and export, which read a lower with no module and no daemon.
#include <fmt/core.h>
#include <qufs/types.h>

#include <algorithm>

#include "cli/base/client.hpp"
#include "cli/base/job.hpp"
#include "cli/base/render.hpp"
#include "cli/history/recover.hpp"
#include "cli/history/stored_tree.hpp"
#include "cli/history/target.hpp"
#include "io/file.hpp"
#include "io/path.hpp"
#include "io/text.hpp"
#include "io/time.hpp"
#include "state/directory.hpp"
#include "state/place.hpp"

namespace qufs::cli {
namespace {

// A lower, whose state no daemon can take while this lives.
class Lower {
  public:
    explicit Lower(const Invocation& invocation)
        : name_(invocation.operands.front()),
          root_(open_directory(open_at(AT_FDCWD, name_, O_PATH | O_DIRECTORY).get())) {
        if (is_in_qufs(root_.get())) {
            throw Error(EBUSY, fmt::format("{} is a mounted qufs; unmount it, and name the "
                                           "directory that was its source",
                                           quote(name_)));
        }
        const state::Place place = state::locate(
            root_.get(), invocation.has("--store") ? real_path(invocation.value("--store")) : "");
        store_ = place.store;
        if (!stat_at(place.parent.get(), place.name)) {
            throw Error(ENOENT,
                        fmt::format("{} has no {}, so it has no history; name the {} of the mount",
                                    quote(place.is_remote ? path_of(place.parent.get()) : name_),
                                    printable(place.name),
                                    place.is_remote ? "store" : "directory that was the source"));
        }
        try {
            state_ = state::claim_directory(place.parent.get(), place.name);
        } catch (const Error& error) {
            if (error.code() == EBUSY) {
                throw Error(EBUSY, fmt::format("{} is in use by its daemon, or by another check or "
                                               "export; unmount it first",
                                               quote(name_)));
            }
            throw Error(error.code(), fmt::format("in {}, {}{}", quote(name_), error.what(),
                                                  ::geteuid() == 0 ? "" : "; run this as root"));
        }
    }

    [[nodiscard]] const std::string& name() const { return name_; }
    [[nodiscard]] history::Location location() const { return {root_.get(), state_.get(), store_}; }

  private:
    std::string name_;
    Fd root_;
    std::string store_;
    Fd state_;
};

void print_log(Severity severity, std::string_view line) {
    if (severity != Severity::info) {
        fmt::print(stderr, "qufs: {}\n", line);
    }
}

bool is_beneath(int directory, const struct stat& ancestor) {
    const auto same = [](const struct stat& left, const struct stat& right) {
        return left.st_dev == right.st_dev && left.st_ino == right.st_ino;
    };
    for (Fd here = open_at(directory, ".", O_PATH); !same(stat_of(here.get()), ancestor);) {
        Fd parent = open_at(here.get(), "..", O_PATH);
        if (same(stat_of(parent.get()), stat_of(here.get()))) {
            return false;
        }
        here = std::move(parent);
    }
    return true;
}

// A tree whose top has been given a name, unless that is ".".
class Renamed : public Tree {
  public:
    Renamed(Tree& tree, const std::string& name)
        : tree_(tree), prefix_(name == "." ? 0 : name.size() + 1) {}

    [[nodiscard]] std::string original(const std::string& path) const {
        return path.substr(std::min(prefix_, path.size()));
    }
    [[nodiscard]] std::vector<Node> list(const std::string& path) override {
        return tree_.list(original(path));
    }
    [[nodiscard]] Reader open(const Node& file) override { return tree_.open(file); }

  private:
    Tree& tree_;
    size_t prefix_;
};

struct Destination {
    Fd directory;
    std::string name;  // to make in it; "." if it exists
};

Destination destination_for(const Lower& lower, const std::string& path) {
    const PathParts parts = stat_at(AT_FDCWD, path) ? PathParts{path, "."} : split_path(path);
    Destination destination{open_at(AT_FDCWD, parts.directory, O_PATH | O_DIRECTORY), parts.name};
    if (is_beneath(destination.directory.get(), stat_of(lower.location().lower))) {
        throw Error(EINVAL, fmt::format("{} is inside {}; export to somewhere else", quote(path),
                                        quote(lower.name())));
    }
    if (parts.name == "." && DirectoryReader(destination.directory.get()).next()) {
        throw Error(ENOTEMPTY, fmt::format("{} is not empty; name a new directory", quote(path)));
    }
    return destination;
}

}  // namespace

Json check(const Invocation& invocation) {
    const Lower lower(invocation);
    if (std::optional<Json> job = detach_if_asked(invocation)) {
        return *job;
    }
    const bool repair = invocation.has("--repair") && !invocation.has("--dry-run");
    Logger logger(print_log);
    const history::CheckReport report = [&] {
        const Progress progress(repair ? "repairing" : "checking");
        return history::check(lower.location(), repair, logger);
    }();

    Json damaged = Json::array();
    for (const history::DamagedVersion& version : report.damaged) {
        damaged.push(Json::object({{"path", version.path},
                                   {"time_ns", version.time_ns ? Json(*version.time_ns) : Json()},
                                   {"snapshots", version.snapshots},
                                   {"cause", version.cause}}));
    }
    const bool clean = report.problems.empty() && report.damaged.empty();
    Json result = Json::object({{"lower", lower.name()},
                                {"clean", clean},
                                {"versions", report.versions},
                                {"lost_versions", report.lost_versions},
                                {"problems", report.problems},
                                {"damaged", damaged},
                                {"rebuilt", report.rebuilt},
                                {"repaired", report.repaired}});
    if (!clean && !report.repaired) {
        add_error(result, Error(EUCLEAN, repair ? "some of the damage could not be repaired"
                                                : "history is damaged; run: qufs check --repair " +
                                                      shell_word(lower.name())));
    }
    return result;
}

std::string render_check(const Json& result) {
    std::vector<Row> rows;
    for (const Json& problem : result["problems"].items()) {
        rows.push_back({"problem", problem.string()});
    }
    for (const Json& version : result["damaged"].items()) {
        const Json& time = version["time_ns"];
        rows.push_back(
            {"damaged", fmt::format("{}, saved {}{}: {}", shell_word(version["path"].string()),
                                    time.is_null() ? "before history" : format_time(time.integer()),
                                    version["snapshots"].items().empty()
                                        ? ""
                                        : ", in the snapshots " + list_of(version["snapshots"]),
                                    version["cause"].string())});
    }
    std::vector<std::string> totals{fmt::format("{} versions", result["versions"].integer())};
    if (result["lost_versions"].integer() != 0) {
        totals.push_back(fmt::format("{} lost earlier", result["lost_versions"].integer()));
    }
    const bool repaired = result["repaired"].boolean();
    if (const size_t count = result["damaged"].items().size(); count != 0) {
        totals.push_back(fmt::format("{} {}", count, repaired ? "now marked as lost" : "damaged"));
    }
    if (result["rebuilt"].boolean()) {
        totals.emplace_back("catalog rebuilt");
    }
    const char* state = result["clean"].boolean() ? "clean"
                        : repaired                ? "repaired"
                                                  : "needs repair";
    return columns(rows) +
           fmt::format("{}: {}; {}\n", shell_word(result["lower"].string()), join(totals), state);
}

Json export_tree(const Invocation& invocation) {
    refuse_together(invocation, {"--snapshot", "--at", "--deleted", "--versions"});
    const bool timed = invocation.has("--at");
    const AskedTime asked(invocation);
    const Lower lower(invocation);
    const std::string& path = invocation.operands[1];
    const Destination destination = destination_for(lower, path);
    if (std::optional<Json> job = detach_if_asked(invocation)) {
        return *job;
    }

    Logger logger(print_log);
    history::History history(lower.location(), history::Access::read_only, {}, {}, logger);
    {
        const Progress progress("reading the spool");
        history.sync();
    }
    Json result = Json::object({{"lower", lower.name()}, {"path", path}});
    history::Moment moment = timed ? history.moment_at(asked.time_ns()) : history.now();
    if (timed) {
        asked.report(history.time_of(moment), result);
    } else if (invocation.has("--snapshot")) {
        const history::Snapshot snapshot = history.snapshot(invocation.value("--snapshot"));
        moment = snapshot.moment;
        result.set("snapshot", snapshot.name);
        result.set("time_ns", snapshot.time_ns);
    }
    StoredTree tree(history, {moment, invocation.has("--deleted")});
    VersionTree versions(history);
    Node top = invocation.has("--versions") ? VersionTree::directory() : tree.top();
    top.name = destination.name;
    Renamed renamed(invocation.has("--versions") ? static_cast<Tree&>(versions) : tree, top.name);
    const auto shown = [&](const std::string& inner) {
        return join_path(path, renamed.original(inner));
    };
    const RestorePlan plan{.past = renamed, .dry_run = invocation.has("--dry-run")};
    recover(destination.directory.get(), {&top, 1}, std::nullopt, plan, shown, result);
    return result;
}

}  // namespace qufs::cli
