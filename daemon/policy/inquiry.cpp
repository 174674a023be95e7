// SPDX-License-Identifier: GPL-2.0-only
#include "policy/inquiry.hpp"

#include <fmt/core.h>
#include <qufs/names.h>

#include <algorithm>
#include <set>

#include "io/error.hpp"
#include "io/file.hpp"
#include "io/text.hpp"
#include "policy/file_state.hpp"

namespace qufs::policy {
namespace {

constexpr std::chrono::milliseconds kPrefetchHookDeadline{300};

constexpr std::uint32_t kFallBackLifetimeMs = 60'000;

std::uint32_t shown_flags_of(const Item& item) {
    return item.serving == QUFS_SERVE_GENERATED && has(item.flags, QUFS_CONTENT_MERGE)
               ? QUFS_SHOWN_MERGES
               : 0;
}

std::uint32_t impossible_edits_of(const Item& item, std::uint32_t shown_flags) {
    return qufs_impossible_edits(
        item.serving == QUFS_SERVE_STORED ? QUFS_CONTENT_STORED : QUFS_CONTENT_GENERATED,
        shown_flags);
}

Item first_stored(std::string name, bool editable) {
    Item item;
    item.name = std::move(name);
    (editable ? item.edits_allowed : item.edits_refused) = kAllEdits;
    return item;
}

}  // namespace

std::string label_of(const Source& source) {
    const std::string& directory = source.directory_path;
    return quote(directory + (directory.empty() || directory.ends_with('/') ? "" : "/") +
                 source.name);
}

std::vector<std::string> declared_views(const Reply& reply) {
    std::set<std::string> words;
    for (const Declaration& declared : reply.declarations) {
        if (declared.kind != QUFS_DECLARE_VIEW || declared.word == QUFS_VIEW_RAW) {
            continue;
        }
        if (!is_word(declared.word)) {
            throw Error(EINVAL, fmt::format("view {} is not valid; use 1 to {} letters, digits, "
                                            "hyphens and underscores",
                                            quote(declared.word), QUFS_VIEW_NAME_MAX));
        }
        words.insert(declared.word);
    }
    return {words.begin(), words.end()};
}

Inquiry::Inquiry(const Services& services, const Question& question)
    : services_(services),
      question_(question),
      anonymous_(question.is_anonymous || question.view == kViewRedacted),
      subject_(question.source) {}

// False if no policy governs the source.
bool Inquiry::bind() {
    std::optional<Binding> binding = subject_.binding();
    if (binding) {
        binding_ = std::move(*binding);
        plugin_ = &services_.catalog.find(binding_.policy);
        if ((plugin_->manifest().versioning || plugin_->manifest().protecting) &&
            question_.source.kind != SourceKind::kImplicit) {
            throw Error(EINVAL, fmt::format("policy {} is for rules, and cannot govern a container",
                                            quote(binding_.policy)));
        }
    }
    return plugin_ != nullptr;
}

Request Inquiry::make_request(Operation operation) const {
    const std::string& name = question_.source.name;
    Request request;
    request.operation = operation;
    request.settings = binding_.settings;
    for (const Subject::File& file : subject_.files()) {
        request.representations.push_back(
            {file.name, static_cast<std::uint64_t>(file.status.st_size),
             !question_.machine.is_remote || services_.copies.has(file.status)});
    }
    request.stem = name.substr(0, qufs_name_stem(name.data(), name.size()));
    request.name = request.default_name = subject_.default_name();
    request.view =
        question_.source.kind == SourceKind::kInContainer ? QUFS_VIEW_RAW : question_.view;
    request.anonymous = anonymous_;
    request.policy_file = subject_.is_policy_file();
    request.caller = anonymous_ ? Caller{} : question_.caller;
    request.machine = question_.machine;
    request.occasion = question_.occasion;
    request.is_being_written = question_.is_being_written;
    return request;
}

Recipe Inquiry::recipe_for(const Item& item, int origin, Purpose purpose) const {
    const Source& source = question_.source;
    return {.plugin = *plugin_,
            .settings = binding_.settings,
            .argument = item.argument,
            .origin_name = subject_.files()[item.representation].name,
            .origin = origin,
            .purpose = purpose,
            .flags = item.flags,
            .eviction = item.eviction,
            .path = subject_.path_of(item.representation),
            .container = source.kind == SourceKind::kContainer ? source.fd : -1};
}

Finding Inquiry::answer(const Query& query) const {
    if (query.kind == Query::Kind::kRead) {
        return subject_.read(query);
    }
    const std::vector<Subject::File>& files = subject_.files();
    Finding found{.bandwidth = question_.machine.bandwidth,
                  .latency_ms = question_.machine.latency_ms};
    if (question_.source.fd < 0 || query.representation >= files.size()) {
        return found;
    }
    try {
        if (query.kind == Query::Kind::kLocate) {
            Item item;
            item.representation = query.representation;
            item.argument = query.argument;
            item.flags = query.flags;
            const auto [presence, bytes] = services_.generator.locate(
                recipe_for(item, -1, Purpose::kDemand), files[query.representation].status);
            found.presence = presence;
            found.remote_bytes = bytes;
        } else if (Server* server = services_.options.server) {
            const auto largest = std::ranges::max_element(
                files, {}, [](const Subject::File& file) { return file.status.st_size; });
            const Machine measured = server->measure(subject_.open(largest - files.begin()).get());
            found.bandwidth = measured.bandwidth;
            found.latency_ms = measured.latency_ms;
        }
    } catch (const Error& error) {
        found.error = static_cast<std::uint32_t>(error.code());
    }
    return found;
}

// An ordinary file wins a name, and would leave this one with none.
bool Inquiry::is_taken(const std::string& name) const {
    const Source& source = question_.source;
    return plugin_->manifest().is_open && source.kind == SourceKind::kImplicit &&
           name != source.name && source.directory_fd >= 0 && stat_at(source.directory_fd, name);
}

void Inquiry::blame(const Error& error) const {
    throw Error(error.code() == ECANCELED ? ECANCELED : EIO,
                fmt::format("policy {} {}", quote(binding_.policy), error.what()));
}

Reply Inquiry::ask(Request request) {
    const auto deadline = services_.hook_deadline.load();
    Invocation invocation{
        .deadline = question_.prefetch ? std::min(deadline, kPrefetchHookDeadline) : deadline,
        .heartbeat = services_.options.on_slow_work,
        .is_patient = services_.options.server != nullptr,
        .subject = question_.source.past != nullptr ? question_.source.past->identity
                                                    : identity_of(subject_.files().front().status),
        .prefetch = question_.prefetch};
    Reply reply;
    try {
        if (plugin_->manifest().any_file && request.operation != Operation::kAdvise) {
            request.representations.assign(1, {});
            request.stem = request.default_name = request.name = "";
            reply = plugin_->recall_or_call(request, invocation);
            for (Item& item : reply.items) {
                item.name = subject_.default_name();
            }
        } else {
            invocation.answer = [this](const Query& query) { return answer(query); };
            reply = plugin_->call(request, invocation);
        }
    } catch (const Error& error) {
        blame(error);
    }
    reply.reason = printable(reply.reason);
    if (reply.status == Status::kBadSettings) {
        throw Error(EINVAL, fmt::format("policy {}: {}", quote(binding_.policy), reply.reason));
    }
    return reply;
}

// A policy file that does not work could otherwise never be mended or removed. Its owner may do so
// only if the file itself is wrong, so that making a sound policy fail gains nobody anything.
bool Inquiry::may_repair(const Error& error) const {
    const std::uint32_t uid = question_.caller.uid;
    return !anonymous_ &&
           (uid == 0 || (error.code() == EINVAL && subject_.policy_file_owner() == uid));
}

void Inquiry::check_names(const std::vector<Item>& items) const {
    if (items.size() > QUFS_NAMES_MAX) {
        blame(Error(EIO, fmt::format("showed more than {} names", QUFS_NAMES_MAX)));
    }
    const std::string& source = question_.source.name;
    const std::string stem = source.substr(0, qufs_name_stem(source.data(), source.size()));
    std::set<std::string_view> seen;
    for (const Item& item : items) {
        const std::string& name = item.name;
        if (!qufs_name_is_allowed(source.data(), source.size(), name.data(), name.size()) ||
            (name != subject_.default_name() && qufs_name_is_container(name.data(), name.size()))) {
            blame(Error(EIO, fmt::format("showed the bad name {}; a name must begin with {}, have "
                                         "at most {} bytes and no slash, and not end in {}",
                                         quote(name), quote(stem), QUFS_NAME_MAX, QUFS_SUFFIX)));
        }
        if (!seen.insert(name).second) {
            blame(Error(EIO, fmt::format("showed the name {} twice", quote(name))));
        }
    }
}

bool Inquiry::defer(const Recipe& recipe, const Item& item, Shown& shown) const {
    if (question_.wait || !has(item.flags, QUFS_CONTENT_DEFER)) {
        return false;
    }
    const struct stat& origin = subject_.files()[item.representation].status;
    const auto [presence, bytes] = services_.generator.locate(recipe, origin);
    if (presence == QUFS_AT_HAND || presence == QUFS_FAILED) {
        return false;
    }
    watch(shown.wire.origin, origin);
    shown.wire.kind = QUFS_CONTENT_GENERATED;
    shown.wire.variant = Generator::variant_of(recipe);
    shown.wire.flags = shown_flags_of(item) | QUFS_SHOWN_PENDING |
                       (presence == QUFS_SHARED ? QUFS_SHOWN_SIZED : 0);
    shown.wire.size = bytes;
    return true;
}

void Inquiry::generate(const Item& item, Shown& shown, Answer& answer) {
    const bool may_fall_back = (item.flags & QUFS_CONTENT_FALL_BACK) != 0;
    const Recipe recipe = recipe_for(item, shown.wire.origin.fd,
                                     question_.prefetch ? Purpose::kPrefetch : Purpose::kDemand);
    Generated generated;
    try {
        if (generator_failed_) {
            throw Error(EIO, "was not run again after failing");  // each name could take as long
        }
        if (defer(recipe, item, shown)) {
            return;
        }
        generated = services_.generator.produce(recipe);
    } catch (const Error& error) {
        if (!may_fall_back || question_.prefetch || error.code() == ECANCELED) {
            blame(error);
        }
        generator_failed_ = true;
        shown.reason = fmt::format("policy {} {}; showing the stored file", quote(binding_.policy),
                                   error.what());
        services_.report_failure(label_of(question_.source) + ": " + shown.reason);
        answer.lifetime_ms = std::min(answer.lifetime_ms, kFallBackLifetimeMs);
        return;
    }

    watch(shown.wire.origin, generated.origin);
    if (!generated.lasts) {
        answer.lifetime_ms = 0;
    }
    if (generated.data) {
        shown.wire.kind = QUFS_CONTENT_GENERATED;
        shown.wire.variant = Generator::variant_of(recipe);
        shown.wire.flags = shown_flags_of(item);
        shown.wire.data_fd = answer.descriptors.emplace_back(std::move(generated.data)).get();
        return;
    }
    shown.wire.kind = may_fall_back ? QUFS_CONTENT_STORED : QUFS_CONTENT_WITHHELD;
    shown.reason = generated.refusal;
    if (may_fall_back) {
        answer.lifetime_ms = std::min(answer.lifetime_ms, kFallBackLifetimeMs);
    }
    if (services_.options.log && !generated.is_remembered) {
        services_.options.log(fmt::format("{}: policy {} {} {}: {}", label_of(question_.source),
                                          quote(binding_.policy),
                                          may_fall_back ? "could not convert" : "withheld",
                                          quote(shown.representation), generated.refusal));
    }
}

void Inquiry::show(const Item& item, Answer& answer) {
    Shown shown;
    shown.representation = subject_.files()[item.representation].name;
    shown.reason = printable(item.reason);
    qufs_shown& wire = shown.wire;
    item.name.copy(wire.name, QUFS_NAME_MAX);
    wire.kind = item.serving == QUFS_SERVE_WITHHELD ? QUFS_CONTENT_WITHHELD : QUFS_CONTENT_STORED;
    wire.data_fd = -1;
    wire.origin.fd = question_.source.kind == SourceKind::kContainer
                         ? answer.descriptors.emplace_back(subject_.open(item.representation)).get()
                         : answer.source.fd;
    if (item.serving == QUFS_SERVE_GENERATED) {
        generate(item, shown, answer);
    }
    if ((wire.flags & QUFS_SHOWN_MERGES) != 0) {
        services_.generator.offer(wire.variant, item);
    }
    const std::uint32_t impossible = impossible_edits_of(item, wire.flags);
    wire.edits_allowed = item.edits_allowed & ~impossible;
    wire.edits_refused = item.edits_refused | impossible;
    answer.shown.push_back(std::move(shown));
}

void Inquiry::resolve_by_policy(Answer& answer) {
    const bool is_governed = bind();
    answer.policy = binding_.policy;
    if (subject_.files().empty()) {
        answer.reason = "the container holds no representation";
        return;
    }
    if (!is_governed) {
        const std::vector items{first_stored(subject_.default_name(), true)};
        check_names(items);
        answer.reason = "the container has no policy file";
        show(items.front(), answer);
        return;
    }

    Reply reply = ask(make_request(Operation::kResolve));
    check_names(reply.items);
    if (reply.items.size() == 1 && is_taken(reply.items.front().name)) {
        reply.reason = fmt::format("another file is called {}", quote(reply.items.front().name));
        reply.items.front() = first_stored(subject_.default_name(), true);
    }
    answer.reason = reply.reason;
    answer.caches = reply.caches;
    answer.views = declared_views(reply);
    answer.fields = anonymous_ ? reply.fields & QUFS_FIELDS_MACHINE : reply.fields;
    answer.lifetime_ms = std::min(answer.lifetime_ms, reply.lifetime_ms);
    for (const Item& item : reply.items) {
        show(item, answer);
    }
    for (const std::uint32_t index : reply.inspected) {
        subject_.depend_on(index, answer);
    }
}

Answer Inquiry::resolve() {
    Answer answer = subject_.begin_answer();
    try {
        resolve_by_policy(answer);
    } catch (const Error& error) {
        if (!subject_.is_policy_file() || question_.prefetch) {
            throw;
        }
        answer.shown.clear();
        answer.reason = error.what();
        answer.fields = QUFS_FIELD_USER;
        answer.lifetime_ms = 0;
        show(first_stored(QUFS_POLICY_FILE, may_repair(error)), answer);
    }
    return answer;
}

Presentation Inquiry::present() {
    const Reply reply = bind() ? ask(make_request(Operation::kResolve)) : Reply{};
    if (reply.items.size() != 1 || reply.items.front().serving == QUFS_SERVE_WITHHELD) {
        return {};
    }
    const Item& item = reply.items.front();
    if (item.serving == QUFS_SERVE_STORED) {
        return {QUFS_CONTENT_STORED, {}, {}};
    }
    const bool may_fall_back = (item.flags & QUFS_CONTENT_FALL_BACK) != 0;
    Generated generated;
    try {
        generated = services_.generator.produce(
            {*plugin_, binding_.settings, item.argument, question_.source.name},
            *question_.source.past);
    } catch (const Error& error) {
        if (!may_fall_back) {
            blame(error);
        }
        generated.refusal = error.what();
    }
    if (generated.data) {
        return {QUFS_CONTENT_GENERATED, std::move(generated.data), std::move(generated.token)};
    }
    if (services_.options.log) {
        services_.options.log(fmt::format("{}: policy {} {} an old version: {}",
                                          label_of(question_.source), quote(binding_.policy),
                                          may_fall_back ? "could not convert" : "withheld",
                                          generated.refusal));
    }
    return {may_fall_back ? QUFS_CONTENT_STORED : QUFS_CONTENT_WITHHELD, {}, {}};
}

Verdict Inquiry::judge(const Edit& edit) {
    try {
        if (!bind()) {
            return {true, "the container has no policy file"};
        }
        if (subject_.files().empty()) {
            return {false, "the container holds no representation"};
        }
        Request request = make_request(Operation::kJudge);
        if (!edit.shown_name.empty()) {
            request.name = edit.shown_name;
        }
        request.edit = edit.kind;
        request.offset = edit.offset;
        request.length = edit.length;
        const Reply reply = ask(std::move(request));
        const bool is_stored = reply.items.empty() || reply.items[0].serving == QUFS_SERVE_STORED;
        if (reply.status == Status::kDone && !is_stored &&
            (impossible_edits_of(reply.items[0], shown_flags_of(reply.items[0])) >> edit.kind &
             1U) != 0) {
            return {false, "only a stored representation can be changed"};
        }
        // One name stands for all the files of a directory, and the others may be treated
        // otherwise.
        const bool may_conceal =
            !plugin_->manifest().is_open &&
            (!is_stored || (reply.chooses_content && !plugin_->manifest().any_file));
        if (reply.status == Status::kDone && edit.kind == QUFS_EDIT_RENAME &&
            question_.source.fd < 0 && may_conceal && (anonymous_ || question_.caller.uid != 0)) {
            throw Error(EROFS, fmt::format("only root may move a directory away from policy {}, "
                                           "which may be concealing its files",
                                           quote(binding_.policy)));
        }
        return {reply.status == Status::kDone, reply.reason};
    } catch (const Error& error) {
        if (!subject_.is_policy_file()) {
            throw;
        }
        return {may_repair(error), error.what()};
    }
}

Fd Inquiry::merge(const std::string& origin, std::uint64_t variant, int edited) {
    const auto file = std::ranges::find(subject_.files(), origin, &Subject::File::name);
    std::optional<Item> item = services_.generator.mergeable(variant);
    if (!bind() || file == subject_.files().end() || !item) {
        throw Error(EROFS, "the edited content is no longer offered; open the file again");
    }
    item->representation = static_cast<std::uint32_t>(file - subject_.files().begin());
    const Fd place = subject_.open(item->representation);
    const Recipe recipe = recipe_for(*item, place.get(), Purpose::kDemand);
    if (Generator::variant_of(recipe) != variant) {
        throw Error(EROFS, "its rule has changed since it was opened");
    }
    Output merged;
    try {
        merged = services_.generator.merge(recipe, edited);
    } catch (const Error& error) {
        blame(error);
    }
    if (!merged.data) {
        throw Error(EROFS, fmt::format("policy {} refused the edit: {}", quote(binding_.policy),
                                       merged.refusal));
    }
    return std::move(merged.data);
}

Reply Inquiry::advise() {
    const bool is_plain =
        question_.source.kind == SourceKind::kImplicit && question_.source.rule == nullptr;
    if (!subject_.files().empty() && !is_plain && bind()) {
        return ask(make_request(Operation::kAdvise));
    }
    Reply reply;
    for (std::uint32_t index = 0; index < subject_.files().size(); ++index) {
        Item& item = reply.items.emplace_back();
        item.representation = index;
        item.insert = (question_.occasion & QUFS_CALL_REQUESTED) != 0;
    }
    return reply;
}

}  // namespace qufs::policy
