// SPDX-License-Identifier: GPL-2.0-only
#include "service/service.hpp"

#include <fmt/core.h>
#include <qufs/served.h>

#include <algorithm>
#include <array>
#include <deque>

#include "io/error.hpp"
#include "io/path.hpp"
#include "io/text.hpp"
#include "service/commands.hpp"
#include "service/sources.hpp"

namespace qufs::service {
namespace {

using Clock = std::chrono::steady_clock;
using policy::SourceKind;

// The caller waits while others are prefetched: for longer once it is clearly scanning.
constexpr std::chrono::milliseconds kPrefetchFloor{250};
constexpr std::chrono::milliseconds kPrefetchPerAnswer{100};
constexpr std::chrono::milliseconds kPrefetchMax{3500};

constexpr std::chrono::milliseconds kBeatPeriod{QUFS_DEADLINE_MS / 8};
constexpr std::chrono::seconds kBeatPatience{25};

// Whether the module will keep the answer for a later call.
bool is_kept(const policy::Answer& answer) {
    return answer.lifetime_ms > 0 && std::ranges::none_of(answer.shown, [](const auto& shown) {
               return shown.wire.data_fd >= 0 && stat_of(shown.wire.data_fd).st_nlink == 0;
           });
}

bool is_served(const Request& request) {
    return request.type == QUFS_REQUEST_SERVED_LOOKUP || request.type == QUFS_REQUEST_SERVED_LIST;
}

// Whether the error is an answer, rather than a fault.
bool is_routine(const Request& request, int error) {
    if (is_served(request)) {
        constexpr std::array kAnswers{ENOENT,  ENOTDIR, EACCES, ENAMETOOLONG,
                                      ENODATA, EAGAIN,  ESTALE};
        return std::ranges::count(kAnswers, error) != 0;
    }
    if (request.type == QUFS_REQUEST_SERVED_READ) {
        return false;
    }
    return error == ESTALE || error == ECANCELED ||
           (request.type == QUFS_REQUEST_MOVE ? error == EROFS || error == EXDEV : error == ENOENT);
}

rules::Move move_of(const Request& request) {
    return {request.path, request.new_path, request.has(QUFS_REQUEST_EXCHANGE)};
}

}  // namespace

// The answers of one reply, and all that they point to.
class Service::Batch {
  public:
    void add(policy::Answer answer, uint32_t rule, Fd source) {
        Held& held = held_.emplace_back(Held{std::move(answer), {}, std::move(source)});
        wire_.push_back(held.answer.to_wire(rule, held.shown));
    }

    [[nodiscard]] std::span<const qufs_answer> wire() const { return wire_; }

  private:
    struct Held {
        policy::Answer answer;
        std::vector<qufs_shown> shown;
        Fd source;
    };

    std::deque<Held> held_;
    std::vector<qufs_answer> wire_;
};

Service::Service(Options options, Module& module, Logger& log)
    : parts_(std::move(options), module, log),
      heartbeat_([this] { beat(); }, kBeatPeriod, kBeatPatience),
      watcher_([this] { watch(); }) {}

void Service::handle(const Request& request) noexcept {
    try {
        const bool may_catch_up = is_served(request) || request.type == QUFS_REQUEST_COMMAND;
        const Heartbeat::Work work(heartbeat_,
                                   may_catch_up ? Keeper::kPatience : std::chrono::seconds());
        switch (request.type) {
            case QUFS_REQUEST_RESOLVE:
                return resolve(request);
            case QUFS_REQUEST_EDIT:
                return edit(request);
            case QUFS_REQUEST_MERGE:
                return merge(request);
            case QUFS_REQUEST_MOVE:
                return move(request);
            case QUFS_REQUEST_MOVED:
                parts_.moves.end(move_of(request), !request.has(QUFS_REQUEST_FAILED));
                parts_.module.reply_error(request.id, 0);
                return;
            case QUFS_REQUEST_COMMAND:
                parts_.module.reply_output(request.id, run_command(parts_, request));
                return;
            case QUFS_REQUEST_SERVED_LOOKUP:
                parts_.module.reply_output(request.id, served_.look_up(request));
                return;
            case QUFS_REQUEST_SERVED_LIST:
                parts_.module.reply_output(request.id, served_.list(request));
                return;
            case QUFS_REQUEST_SERVED_READ:
                parts_.module.reply_output(request.id, served_.read(request));
                return;
            case QUFS_REQUEST_REPAIR:
                parts_.module.reply_error(request.id, parts_.guardian.repair(request));
                return;
            case QUFS_REQUEST_RELIEF:
                parts_.module.reply_error(request.id,
                                          parts_.reclaimer.relieve(request) ? 0 : ENOSPC);
                return;
            default:
                fail(request, EOPNOTSUPP, "the request is of an unknown type");
        }
    } catch (const Error& error) {
        fail(request, error.code(), error.what());
    } catch (const std::exception& error) {
        fail(request, EIO, error.what());
    }
}

void Service::fail(const Request& request, int error, std::string_view cause) noexcept {
    const bool is_move = request.type == QUFS_REQUEST_MOVE;
    const bool is_answer = is_routine(request, error);
    try {
        const bool is_logged = cause == parts_.engine.statistics().last_failure;
        if (request.type == QUFS_REQUEST_SERVED_READ) {
            parts_.log.error(fmt::format("cannot read an old version: {}", cause));
        } else if (!is_answer && !is_logged) {
            parts_.log.error(fmt::format("request of user {} for {} failed: {}", request.uid,
                                         quote(join_path(request.path, request.name)), cause));
        }
        parts_.module.reply_error(request.id, is_answer || is_move ? error : EIO);
    } catch (const std::exception& failure) {
        parts_.log.error(failure.what());
    }
}

void Service::beat() noexcept {
    try {
        parts_.module.extend();
    } catch (const std::exception& error) {
        parts_.log.error(error.what());
    }
}

void Service::watch() noexcept {
    try {
        parts_.accounts.watch();
        parts_.monitor.watch();
        parts_.prune_if_due();
        parts_.fetcher.tick();
    } catch (const std::exception& error) {
        parts_.log.error(error.what());
    }
}

policy::Source Service::source_of(const Request& request, const rules::RuleSet& rules) const {
    policy::Source source{.kind = request.has(QUFS_REQUEST_IN_CONTAINER) ? SourceKind::kInContainer
                                                                         : SourceKind::kContainer,
                          .name = request.name,
                          .fd = request.source.get(),
                          .directory_fd = request.directory.get(),
                          .directory_path = request.path};
    if (request.rule != 0) {
        const rules::Rule* rule = rules.find(request.rule);
        if (rule == nullptr) {
            parts_.book.settle();  // so that the module asks again by its new rules
            throw Error(ESTALE, "the rule has been removed");
        }
        source.kind = SourceKind::kImplicit;
        source.rule = &rule->binding;
    }
    return source;
}

policy::Answer Service::ask(const policy::Question& question) {
    policy::Answer answer = parts_.engine.resolve(question);
    answer.lifetime_ms = std::min(answer.lifetime_ms, parts_.monitor.lease_ms(answer.fields));
    parts_.book.learn_views(answer.views);
    if (answer.caches) {
        parts_.fetcher.listen();
    }
    return answer;
}

void Service::resolve(const Request& request) {
    const auto rules = parts_.book.current();
    const auto machine = parts_.monitor.current();
    const policy::Caller caller = parts_.caller_of(request);
    const policy::Question question{.source = source_of(request, *rules),
                                    .caller = caller,
                                    .machine = *machine,
                                    .view = request.view,
                                    .wait = request.has(QUFS_REQUEST_WAIT),
                                    .is_being_written = request.has(QUFS_REQUEST_WRITING)};

    policy::Answer answer = ask(question);
    const bool worth_prefetching = is_kept(answer) && !request.path.empty() && !question.wait;
    const bool has_made = question.wait && std::ranges::any_of(answer.shown, [](const auto& shown) {
                              return shown.wire.data_fd >= 0;
                          });
    Batch batch;
    batch.add(std::move(answer), request.rule, Fd());
    if (worth_prefetching) {
        try {
            prefetch(request, question, *rules, batch);
        } catch (const Error&) {
            // The directory has gone, or cannot be listed. The answers so far are good.
        }
    }
    parts_.module.reply_answers(request.id, batch.wire());
    if (has_made) {
        parts_.module.forget(request.source.get());  // other callers may now be shown it too
    }
}

void Service::prefetch(const Request& request, const policy::Question& first,
                       const rules::RuleSet& rules, Batch& batch) {
    using Outcome = Prefetcher::Outcome;
    const Sources sources(request.directory.get(), request.path,
                          request.has(QUFS_REQUEST_IN_CONTAINER), rules);
    const Clock::time_point start = Clock::now();

    prefetcher_.continue_scan(request, [&](const DirectoryEntry& entry) {
        if (Clock::now() - start >
            std::min<Clock::duration>(kPrefetchFloor + kPrefetchPerAnswer * batch.wire().size(),
                                      kPrefetchMax)) {
            return Outcome::stop;
        }
        std::optional<FoundSource> found = sources.open(entry);
        if (!found ||
            (found->source.kind == SourceKind::kContainer && request.view == QUFS_VIEW_RAW)) {
            return Outcome::passed;
        }
        try {
            const auto machine = parts_.monitor.current();
            policy::Answer answer = ask({found->source, first.caller, *machine, first.view, true});
            if (!is_kept(answer)) {
                return Outcome::passed;
            }
            batch.add(std::move(answer), found->rule != nullptr ? found->rule->id : 0,
                      std::move(found->descriptor));
            return Outcome::answered;
        } catch (const Error&) {
            return Outcome::passed;  // if it is wanted, it will be asked for
        }
    });
}

void Service::edit(const Request& request) {
    const auto rules = parts_.book.current();
    const auto machine = parts_.monitor.current();
    const policy::Caller caller = parts_.caller_of(request);
    const policy::Verdict verdict =
        parts_.engine.judge({.source = source_of(request, *rules),
                             .caller = caller,
                             .machine = *machine,
                             .view = request.view,
                             .is_being_written = request.has(QUFS_REQUEST_WRITING)},
                            {request.edit, request.shown_name, request.offset, request.length});
    parts_.module.reply_error(request.id, verdict.allowed ? 0 : EROFS);
}

void Service::merge(const Request& request) {
    const auto rules = parts_.book.current();
    const auto machine = parts_.monitor.current();
    const policy::Caller caller = parts_.caller_of(request);
    try {
        const Fd merged =
            parts_.engine.merge({source_of(request, *rules), caller, *machine, request.view},
                                request.new_path, request.variant, request.data.get());
        parts_.module.reply_file(request.id, merged.get());
    } catch (const Error& error) {
        if (error.code() != EROFS) {
            throw;
        }
        parts_.log.info(error.what());
        parts_.module.reply_error(request.id, EROFS);
    }
}

void Service::move(const Request& request) {
    const auto machine = parts_.monitor.current();
    const policy::Caller caller = parts_.caller_of(request);
    const rules::Move move = move_of(request);

    // The glob stands for every file that it could match.
    parts_.moves.begin(move, [&](const rules::Rule& rule, qufs_edit_kind kind) {
        const policy::Source source{
            .name = rule.glob, .rule = &rule.binding, .directory_path = request.path};
        return parts_.engine.judge({source, caller, *machine, request.view}, {kind, rule.glob})
            .allowed;
    });
    if (!parts_.module.reply_error(request.id, 0)) {
        parts_.moves.end(move, false);
    }
}

}  // namespace qufs::service
