// SPDX-License-Identifier: GPL-2.0-only
#include "policy/worker/host.hpp"

#include <dlfcn.h>

#include <algorithm>
#include <cstring>
#include <utility>

#include "io/error.hpp"
#include "io/file.hpp"
#include "io/text.hpp"
#include "policy/worker/call.hpp"

namespace qufs::policy {
namespace {

constexpr std::size_t kConfigurationsKept = 128;
constexpr qufs_content kFirstStored{sizeof(qufs_content), QUFS_SERVE_STORED, 0, 0, {}};

std::string take_reason(const CallFrame& call) {
    return std::exchange(call.reason, {});
}

[[noreturn]] void fail(const CallFrame& call, const char* hook) {
    const std::string why = call.reason.empty() ? "" : ": " + call.reason;
    throw Error(EIO, std::string("failed in its ") + hook + " hook" + why);
}

void require_done(const CallFrame& call, const char* hook, int result) {
    if (result != QUFS_HOOK_DONE) {
        fail(call, hook);
    }
}

bool is_done_not_refused(const CallFrame& call, const char* hook, int result) {
    if (result != QUFS_HOOK_DONE && result != QUFS_HOOK_REFUSED) {
        fail(call, hook);
    }
    return result == QUFS_HOOK_DONE;
}

Item item_of(const qufs_content& content) {
    Item item;
    item.serving = content.serving;
    item.representation = content.representation;
    item.flags = content.flags;
    item.argument.assign(content.argument, ::strnlen(content.argument, QUFS_ARGUMENT_MAX));
    return item;
}

template <typename Symbol>
const Symbol& find_symbol(void* handle, const char* name) {
    const void* symbol = ::dlsym(handle, name);
    if (symbol == nullptr) {
        throw Error(ENOEXEC, std::string("it does not define ") + name);
    }
    return *static_cast<const Symbol*>(symbol);
}

}  // namespace

Host::Host(int library) {
    void* handle = ::dlopen(descriptor_path(library).c_str(), RTLD_NOW | RTLD_LOCAL);
    if (handle == nullptr) {
        throw Error(ENOEXEC, ::dlerror());
    }
    const auto& hooks = find_symbol<qufs_policy_hooks>(handle, "qufs_hooks");
    std::memcpy(&hooks_, &hooks, std::min<std::size_t>(hooks.size, sizeof hooks_));
    const auto& manifest = find_symbol<qufs_policy_manifest>(handle, "qufs_manifest");
    const std::string_view words(manifest.views, ::strnlen(manifest.views, sizeof manifest.views));
    for (const std::string_view word : split(words, " ")) {
        views_.push_back({QUFS_DECLARE_VIEW, std::string(word)});
    }
}

// Throws Error(EINVAL) if the policy does not accept the settings.
const Host::Configured& Host::configure(CallFrame& call) {
    const std::vector<Setting>& settings = call.request.settings;
    const auto known = std::ranges::find(recent_, settings, &Configured::settings);
    if (known != recent_.end()) {
        recent_.splice(recent_.begin(), recent_, known);
        return recent_.front();
    }
    if (hooks_.configure == nullptr && !settings.empty()) {
        throw Error(EINVAL, "unknown setting " + quote(settings[0].key) + "; it takes none");
    }
    call.reply.declarations = views_;
    void* state = nullptr;
    if (hooks_.configure != nullptr && hooks_.configure(&call, &state) != QUFS_HOOK_DONE) {
        throw Error(EINVAL, take_reason(call));
    }
    call.reason.clear();
    const auto release = [release = hooks_.release](void* old) {
        if (release != nullptr) {
            release(old);
        }
    };
    recent_.push_front({settings, {state, release}, call.reply.declarations});
    if (recent_.size() > kConfigurationsKept) {
        recent_.pop_back();
    }
    return recent_.front();
}

Item Host::choose_content(CallFrame& call, qufs_content& content) const {
    content = kFirstStored;
    if (hooks_.content != nullptr && !call.request.policy_file) {
        require_done(call, "content", hooks_.content(&call, &content));
    }
    if (content.representation >= call.representation_count) {
        throw Error(EIO, "chose a representation that does not exist");
    }
    Item item = item_of(content);
    item.name = call.name;
    item.reason = take_reason(call);
    return item;
}

bool Host::allows(CallFrame& call, std::uint32_t kind, const qufs_content& content) const {
    const bool has_content = kind != QUFS_EDIT_CREATE && !call.request.policy_file;
    return hooks_.edit == nullptr ||
           is_done_not_refused(call, "edit",
                               hooks_.edit(&call, kind, has_content ? &content : nullptr));
}

void Host::resolve(CallFrame& call) const {
    if (hooks_.names != nullptr && call.request.view != QUFS_VIEW_RAW) {
        require_done(call, "name", hooks_.names(&call));
        call.reply.reason = take_reason(call);
    } else {
        call.shown = {call.request.name};
    }
    const std::vector<std::string> names = std::move(call.shown);
    for (const std::string& name : names) {
        call.name = name.c_str();
        qufs_content content{};
        Item item = choose_content(call, content);
        if (content.serving == QUFS_SERVE_GENERATED) {
            rank(call, content, item);
        }
        for (std::uint32_t kind = 0; kind < QUFS_EDIT_KINDS; ++kind) {
            call.range_was_read = false;
            const bool allowed = allows(call, kind, content);
            if (!call.range_was_read) {
                (allowed ? item.edits_allowed : item.edits_refused) |= 1U << kind;
            }
            call.reason.clear();
        }
        call.reply.items.push_back(std::move(item));
    }
    call.name = call.request.name.c_str();
}

void Host::judge(CallFrame& call) const {
    qufs_content content = kFirstStored;
    if (call.request.edit != QUFS_EDIT_CREATE) {
        call.reply.items.push_back(choose_content(call, content));
    }
    if (!allows(call, call.request.edit, content)) {
        call.reply.status = Status::kRefused;
    }
    call.reply.reason = take_reason(call);
}

void Host::generate(CallFrame& call, std::span<const Fd> descriptors) const {
    const bool merges = call.request.operation == Operation::kMerge;
    const auto hook = merges ? hooks_.merge : hooks_.generate;
    if (hook == nullptr) {
        throw Error(EIO, merges ? "let generated content be edited, but has no merge hook"
                                : "chose generated content, but has no generator");
    }
    if (descriptors.size() != (merges ? 4 : 2)) {
        throw Error(EIO, "did not receive the generator's descriptors");
    }
    const std::vector<Representation>& files = call.request.representations;
    const qufs_job job{.size = sizeof job,
                       .input_fd = descriptors[0].get(),
                       .output_fd = descriptors[1].get(),
                       .reserved = 0,
                       .input_size = files.at(0).size,
                       .argument = call.request.argument.c_str(),
                       .generated_fd = merges ? descriptors[2].get() : -1,
                       .edited_fd = merges ? descriptors[3].get() : -1,
                       .generated_size = merges ? files.at(1).size : 0,
                       .edited_size = merges ? files.at(2).size : 0};
    if (!is_done_not_refused(call, merges ? "merge" : "generate", hook(&call, &job))) {
        call.reply.status = Status::kRefused;
    }
    call.reply.reason = take_reason(call);
}

void Host::rank(CallFrame& call, const qufs_content& content, Item& item) const {
    if (hooks_.cache_evict != nullptr) {
        require_done(call, "cache evict", hooks_.cache_evict(&call, &content, &item.eviction));
    }
}

void Host::advise(CallFrame& call) const {
    if (hooks_.cache_insert != nullptr) {
        require_done(call, "cache insert", hooks_.cache_insert(&call));
    }
    std::vector<qufs_content> contents(call.representation_count, kFirstStored);
    std::vector<bool> wanted(
        contents.size(), hooks_.cache_insert == nullptr && (call.flags & QUFS_CALL_REQUESTED) != 0);
    for (std::uint32_t index = 0; index < contents.size(); ++index) {
        contents[index].representation = index;
    }
    for (const qufs_content& content : call.inserted) {
        if (content.representation >= call.representation_count) {
            throw Error(EIO, "chose a representation that does not exist");
        }
        if (content.serving == QUFS_SERVE_STORED) {
            contents[content.representation].flags = content.flags;
            wanted[content.representation] = true;
        } else if (content.serving == QUFS_SERVE_GENERATED) {
            contents.push_back(content);
            wanted.push_back(true);
        }
    }
    for (std::size_t index = 0; index < contents.size(); ++index) {
        Item& item = call.reply.items.emplace_back(item_of(contents[index]));
        item.insert = wanted[index];
        rank(call, contents[index], item);
    }
}

Reply Host::serve(const Request& request, std::span<const Fd> descriptors) {
    Reply reply;
    reply.renames = hooks_.names != nullptr;
    reply.chooses_content = hooks_.content != nullptr;
    reply.caches = hooks_.cache_insert != nullptr;
    CallFrame call(request, reply);
    try {
        const Configured& configured = configure(call);
        call.state = configured.state.get();
        reply.declarations = configured.declarations;
        const auto names_view = [&](const Declaration& declared) {
            return declared.kind == QUFS_DECLARE_VIEW && declared.word == request.view;
        };
        if (request.view == QUFS_VIEW_RAW || std::ranges::any_of(reply.declarations, names_view)) {
            call.view = request.view.c_str();
        }
        switch (request.operation) {
            case Operation::kDescribe:
                break;
            case Operation::kResolve:
                resolve(call);
                break;
            case Operation::kJudge:
                judge(call);
                break;
            case Operation::kGenerate:
            case Operation::kMerge:
                generate(call, descriptors);
                break;
            case Operation::kAdvise:
                advise(call);
                break;
        }
    } catch (const Error& error) {
        reply.status = error.code() == EINVAL ? Status::kBadSettings : Status::kFailed;
        reply.reason = error.what();
    }
    return reply;
}

}  // namespace qufs::policy
