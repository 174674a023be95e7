// SPDX-License-Identifier: GPL-2.0-only
#include "policy/plugin.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "io/error.hpp"
#include "io/file.hpp"
#include "io/text.hpp"
#include "policy/digest.hpp"
#include "policy/file_state.hpp"

namespace qufs::policy {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t kIdleWorkersMax = 8;
constexpr std::size_t kRepliesMax = 128;
constexpr std::size_t kRecalledFrameMaxBytes = 2 * kPolicyFileMaxBytes;
constexpr unsigned kPatientQueriesMax = 256;
constexpr auto kStartDeadline = 3500ms;
constexpr auto kOverrunMemory = 3s;
constexpr auto kPrefetchOverrunMemory = 60s;

// Loads and speeds drift between two askings of the same question.
std::string identify(Request request, const Invocation& invocation) {
    request.machine = {};
    return digest_of({encode_frame(request), invocation.subject, invocation.prefetch ? "p" : ""});
}

void check_reply(const Request& request, const Reply& reply) {
    const auto is_known = [&](std::uint32_t index) {
        return index < request.representations.size();
    };
    const auto is_sound = [&](const Item& item) {
        return is_known(item.representation) && item.serving <= QUFS_SERVE_WITHHELD &&
               item.eviction <= QUFS_EVICT_LAST && (item.edits_allowed & item.edits_refused) == 0 &&
               ((item.edits_allowed | item.edits_refused) & ~kAllEdits) == 0;
    };
    if (reply.status == Status::kFailed) {
        throw Error(EIO, printable(reply.reason));
    }
    if (reply.status > Status::kBadSettings || !std::ranges::all_of(reply.items, is_sound) ||
        !std::ranges::all_of(reply.inspected, is_known)) {
        throw Error(EPROTO, "gave an answer with a value out of range");
    }
}

// Whoever installed the worker could as well have changed that.
void check_ownership(int library, const std::filesystem::path& worker) {
    const struct stat status = stat_of(library);
    struct stat installer {};
    const bool is_owned = status.st_uid == 0 || (::stat(worker.c_str(), &installer) == 0 &&
                                                 installer.st_uid == status.st_uid);
    if (!S_ISREG(status.st_mode) || !is_owned || (status.st_mode & S_IWOTH) != 0) {
        throw Error(EPERM, "it must be a regular file that root owns and others cannot write");
    }
}

Fd find_program(const std::string& name) {
    for (const char* directory : {"/usr/local/bin/", "/usr/bin/", "/bin/"}) {
        if (Fd program{::open((directory + name).c_str(), O_PATH | O_CLOEXEC)}) {
            return program;
        }
    }
    throw Error(ENOENT, fmt::format("needs the program {}, which is not installed", quote(name)));
}

}  // namespace

Plugin::Plugin(std::string name, std::filesystem::path worker, Fd library)
    : name_(std::move(name)),
      worker_(std::move(worker)),
      library_(std::move(library)),
      manifest_(read_manifest(library_.get())),
      build_(version_of(stat_of(library_.get()))) {}

std::unique_ptr<Process> Plugin::take_idle() {
    const std::scoped_lock lock(mutex_);
    if (idle_.empty()) {
        return nullptr;
    }
    auto process = std::move(idle_.back());
    idle_.pop_back();
    return process;
}

std::unique_ptr<Process> Plugin::start(const Invocation& invocation) {
    const Deadline deadline{invocation.prefetch ? 1000ms : kStartDeadline, invocation.heartbeat};
    auto process =
        std::make_unique<Process>(worker_,
                                  std::vector{name_, std::to_string(manifest_.memory_bytes),
                                              std::to_string(manifest_.output_bytes)},
                                  library_.get());
    ++workers_started_;
    if (const Reply greeting = process->receive(deadline); greeting.status != Status::kDone) {
        throw Error(EIO, "could not be loaded: " + printable(greeting.reason));
    }
    return process;
}

Reply Plugin::converse(const Request& request, const Invocation& invocation) {
    const std::string frame = encode_frame(request);
    Deadline deadline{invocation.deadline, invocation.heartbeat};
    // An idle worker that someone killed is not this request's fault.
    auto process = take_idle();
    while (process && !process->send(frame, invocation.descriptors, deadline)) {
        process = take_idle();
    }
    if (!process) {
        const Clock::time_point began = Clock::now();
        process = start(invocation);
        deadline.end += Clock::now() - began;
        if (!process->send(frame, invocation.descriptors, deadline)) {
            process->report_end();
        }
    }

    Reply reply = process->receive(deadline);
    for (unsigned queries = 0; reply.status == Status::kQuery; ++queries) {
        if (Clock::now() > deadline.end) {
            deadline.miss();
        }
        const Clock::time_point asked = Clock::now();
        const Finding found = invocation.answer ? invocation.answer(reply.query) : Finding{EBADF};
        if (invocation.is_patient && queries < kPatientQueriesMax) {
            deadline.end += Clock::now() - asked;
        }
        if (!process->send(encode_frame(found), {}, deadline)) {
            process->report_end();
        }
        reply = process->receive(deadline);
    }
    check_reply(request, reply);

    const std::scoped_lock lock(mutex_);
    if (idle_.size() < kIdleWorkersMax) {
        idle_.push_back(std::move(process));
    }
    return reply;
}

void Plugin::refuse_if_overran(const Request& request, const Invocation& invocation) {
    const std::scoped_lock lock(mutex_);
    std::erase_if(overruns_, [](const auto& overrun) { return overrun.second < Clock::now(); });
    if (!overruns_.empty() && overruns_.contains(identify(request, invocation))) {
        throw Error(EIO, "missed its deadline for the same request a moment ago");
    }
}

Reply Plugin::call(const Request& request, const Invocation& invocation) {
    refuse_if_overran(request, invocation);
    try {
        return converse(request, invocation);
    } catch (const Error& error) {
        if (error.code() == ETIMEDOUT) {
            const std::scoped_lock lock(mutex_);
            overruns_[identify(request, invocation)] =
                Clock::now() + (invocation.prefetch ? kPrefetchOverrunMemory : kOverrunMemory);
        }
        throw;
    }
}

Reply Plugin::recall_or_call(const Request& request, const Invocation& invocation) {
    std::string frame = encode_frame(request);
    std::unique_lock lock(mutex_);
    if (const auto known = replies_.find(frame); known != replies_.end()) {
        return known->second;
    }
    lock.unlock();
    Reply reply = call(request, invocation);
    if (reply.status == Status::kDone && reply.lifetime_ms == QUFS_LIFETIME_FOREVER &&
        frame.size() <= kRecalledFrameMaxBytes) {
        lock.lock();
        if (replies_.size() >= kRepliesMax) {
            replies_.clear();
        }
        replies_.emplace(std::move(frame), reply);
    }
    return reply;
}

std::string Plugin::run_program(const std::vector<std::string>& command, std::uint64_t output_bytes,
                                const Invocation& invocation) {
    const std::string& program = manifest_.program;
    if (program.empty()) {
        throw Error(EIO, "asked to run a program, but its manifest names none");
    }
    Request request;
    request.command = command;
    request.command.insert(request.command.begin(), program);
    const Deadline deadline{invocation.deadline, invocation.heartbeat};
    Process jail(worker_,
                 {"--jail", name_, std::to_string(manifest_.memory_bytes),
                  std::to_string(std::min(output_bytes, manifest_.output_bytes))},
                 find_program(program).get());
    // If it has ended already, it has said why.
    static_cast<void>(jail.send(encode_frame(request), invocation.descriptors, deadline));
    const auto [status, text] = jail.finish(deadline);
    const std::string_view said = trim(text);
    if (!said.empty()) {
        return fmt::format("{}: {}", program, printable(said.substr(0, said.find('\n'))));
    }
    return status == 0 ? "" : fmt::format("{} exited with status {}", program, status);
}

Catalog::Catalog(std::filesystem::path library_directory)
    : directory_(std::move(library_directory)) {}

// Null if there is no such policy.
Plugin* Catalog::open(const std::string& name) {
    const std::scoped_lock lock(mutex_);
    if (const auto known = plugins_.find(name); known != plugins_.end()) {
        return &known->second;
    }
    if (!is_word(name)) {
        return nullptr;
    }
    const std::filesystem::path worker = directory_ / "qufs-worker";
    try {
        Fd library =
            open_at(AT_FDCWD, directory_ / "policies" / (name + ".so"), O_RDONLY | O_NONBLOCK);
        check_ownership(library.get(), worker);
        return &plugins_.try_emplace(name, name, worker, std::move(library)).first->second;
    } catch (const Error& error) {
        if (error.code() == ENOENT) {
            return nullptr;
        }
        throw Error(EINVAL, fmt::format("policy {} cannot be used: {}", quote(name), error.what()));
    }
}

Plugin& Catalog::find(const std::string& name) {
    if (Plugin* plugin = open(name)) {
        return *plugin;
    }
    std::string names;
    for (const Plugin* plugin : all()) {
        names += (names.empty() ? "" : ", ") + plugin->name();
    }
    if (names.empty()) {
        names = "none, in " + quote((directory_ / "policies").native());
    }
    throw Error(EINVAL,
                fmt::format("unknown policy {}; installed policies: {}", quote(name), names));
}

std::vector<Plugin*> Catalog::all() {
    std::vector<Plugin*> usable;
    std::error_code absent;
    for (const auto& file : std::filesystem::directory_iterator(directory_ / "policies", absent)) {
        try {
            if (Plugin* plugin =
                    file.path().extension() == ".so" ? open(file.path().stem()) : nullptr) {
                usable.push_back(plugin);
            }
        } catch (const Error&) {
            continue;  // find() tells whoever names this policy what is wrong with it
        }
    }
    std::ranges::sort(usable, {}, &Plugin::name);
    return usable;
}

std::uint64_t Catalog::workers_started() {
    const std::scoped_lock lock(mutex_);
    std::uint64_t total = 0;
    for (const auto& [name, plugin] : plugins_) {
        total += plugin.workers_started();
    }
    return total;
}

}  // namespace qufs::policy
