// SPDX-License-Identifier: GPL-2.0-only
#include "policy/engine.hpp"

#include <fmt/core.h>

#include <mutex>
#include <set>

#include "io/error.hpp"
#include "io/text.hpp"
#include "policy/inquiry.hpp"
#include "policy/references.hpp"
#include "policy/stocking.hpp"

namespace qufs::policy {
namespace {

void check_size_and_text(const Binding& binding) {
    std::size_t bytes = 0;
    for (const auto& [key, value] : binding.settings) {
        bytes += key.size() + value.size() + 1;
        if ((key + value).find('\0') != std::string::npos) {
            throw Error(EINVAL, fmt::format("setting {} holds a NUL byte", quote(key)));
        }
    }
    if (bytes > kPolicyFileMaxBytes) {
        throw Error(EINVAL, fmt::format("the settings are over {} bytes", kPolicyFileMaxBytes));
    }
}

}  // namespace

struct Engine::Parts {
    explicit Parts(Options given) : options(std::move(given)), catalog(options.library_directory) {}

    void report_failure(const std::string& message) {
        {
            const std::scoped_lock lock(mutex);
            ++failures;
            last_failure = message;
        }
        if (options.log) {
            options.log(message);
        }
    }

    // Whatever goes wrong is one log line and EIO, unless it is a refusal or worth asking again.
    template <typename Step>
    auto inquire(const Question& question, Step step) {
        try {
            Inquiry inquiry(services, question);
            return step(inquiry);
        } catch (const Error& error) {
            const std::string message = label_of(question.source) + ": " + error.what();
            if (error.code() == ESTALE || error.code() == EROFS || error.code() == ECANCELED) {
                throw Error(error.code(), message);
            }
            if (!question.prefetch) {
                report_failure(message);
            }
            throw Error(EIO, message);
        }
    }

    Description describe(const Binding& binding, bool is_new) {
        Plugin& plugin = catalog.find(binding.policy);
        check_size_and_text(binding);
        Request request;
        request.settings = binding.settings;
        const std::string subject = "policy " + quote(binding.policy);
        Reply reply;
        try {
            reply = plugin.call(request, {hook_deadline, options.on_slow_work});
        } catch (const Error& error) {
            throw Error(EIO, subject + " " + error.what());
        }
        try {
            if (reply.status != Status::kDone) {
                throw Error(EINVAL, printable(reply.reason));
            }
            Description description{binding,
                                    reply.renames,
                                    declared_views(reply),
                                    plugin.manifest().versioning,
                                    reply.caches,
                                    plugin.manifest().is_open,
                                    plugin.manifest().protecting};
            if (is_new) {
                check_references(reply.declarations, description.binding.settings);
            }
            return description;
        } catch (const Error& error) {
            throw Error(EINVAL, subject + ": " + error.what());
        }
    }

    Options options;
    std::atomic<std::chrono::milliseconds> hook_deadline{options.hook_deadline};
    Catalog catalog;
    Cache cache{std::move(options.cache_directory), options.cache_limit_bytes, options.on_eviction};
    Copies copies{options, cache};
    Generator generator{options, cache, copies};
    const Services services{
        options, hook_deadline, catalog,
        copies,  generator,     [this](const std::string& message) { report_failure(message); }};

    std::mutex mutex;
    std::uint64_t failures = 0;
    std::string last_failure;
};

std::filesystem::path default_library_directory() {
    std::error_code error;
    const auto program = std::filesystem::read_symlink("/proc/self/exe", error);
    if (error) {
        throw_errno("cannot find this program through /proc", error.value());
    }
    return program.parent_path().parent_path() / "lib/qufs";
}

Engine::Engine(Options options) : parts_(std::make_unique<Parts>(std::move(options))) {}

Engine::~Engine() = default;

std::vector<InstalledPolicy> Engine::installed() const {
    std::vector<InstalledPolicy> policies;
    for (const Plugin* plugin : parts_->catalog.all()) {
        policies.push_back({plugin->name(), plugin->manifest().summary, plugin->manifest().views});
    }
    return policies;
}

std::vector<std::string> Engine::view_words() const {
    std::set<std::string> words{std::string(kViewRedacted)};
    for (const InstalledPolicy& policy : installed()) {
        words.insert(policy.views.begin(), policy.views.end());
    }
    words.erase(QUFS_VIEW_RAW);
    return {words.begin(), words.end()};
}

Description Engine::check(const Binding& binding) {
    return parts_->describe(binding, true);
}

Description Engine::describe(const Binding& binding) {
    return parts_->describe(binding, false);
}

bool Engine::is_open(const std::string& policy) {
    try {
        return parts_->catalog.find(policy).manifest().is_open;
    } catch (const Error&) {
        return false;
    }
}

Answer Engine::resolve(const Question& question) {
    return parts_->inquire(question, [](Inquiry& inquiry) { return inquiry.resolve(); });
}

Verdict Engine::judge(const Question& question, const Edit& edit) {
    return parts_->inquire(question, [&](Inquiry& inquiry) { return inquiry.judge(edit); });
}

Presentation Engine::present(const Question& question) {
    return parts_->inquire(question, [](Inquiry& inquiry) { return inquiry.present(); });
}

Fd Engine::recall(std::string_view token) {
    return parts_->generator.recall(token);
}

Stocked Engine::stock(const Question& question) {
    return parts_->inquire(question, [&](Inquiry& inquiry) {
        return policy::stock(parts_->services, inquiry, question);
    });
}

Fd Engine::merge(const Question& question, const std::string& origin, std::uint64_t variant,
                 int edited) {
    return parts_->inquire(
        question, [&](Inquiry& inquiry) { return inquiry.merge(origin, variant, edited); });
}

std::vector<CachedFile> Engine::cached(const std::string& path) const {
    return parts_->cache.list(path);
}

std::vector<CachedFile> Engine::drop(const std::string& path, bool even_if_pinned) {
    parts_->generator.failures().forget(path);
    return parts_->cache.drop(path, even_if_pinned);
}

void Engine::evict(std::uint64_t bytes) {
    parts_->cache.evict(bytes);
}

void Engine::note_use(const std::string& path) {
    parts_->cache.touch(path);
}

void Engine::set_pins(std::vector<std::string> paths) {
    parts_->cache.set_pins(std::move(paths));
}

void Engine::set_limits(const Limits& limits) {
    parts_->hook_deadline = limits.hook_deadline;
    parts_->cache.set_limit(limits.cache_bytes);
    parts_->generator.runner().set_limits(limits);
}

Statistics Engine::statistics() const {
    Statistics statistics;
    parts_->cache.count_into(statistics);
    statistics.generations = parts_->generator.runner().generations();
    statistics.failed = parts_->generator.failures().latest();
    statistics.workers_started = parts_->catalog.workers_started();
    const std::scoped_lock lock(parts_->mutex);
    statistics.policy_failures = parts_->failures;
    statistics.last_failure = parts_->last_failure;
    return statistics;
}

}  // namespace qufs::policy
