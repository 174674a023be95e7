// SPDX-License-Identifier: GPL-2.0-only
#include "policy/engine.hpp"

#include <fmt/core.h>

#include <mutex>
#include <set>

#include "io/error.hpp"
#include "io/text.hpp"
#include "policy/inquiry.hpp"
#include "policy/references.hpp"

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
    explicit Parts(Options given)
        : options(std::move(given)), catalog(options.library_directory), generator(options) {}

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
            if (error.code() == ESTALE || error.code() == EROFS) {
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
            Description description{binding, reply.renames, declared_views(reply),
                                    plugin.manifest().versioning};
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
    Generator generator;
    const Services services{options, hook_deadline, catalog, generator,
                            [this](const std::string& message) { report_failure(message); }};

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

std::vector<CacheAdvice> Engine::advise_cache(const Question& question) {
    return parts_->inquire(question, [](Inquiry& inquiry) { return inquiry.advise(); });
}

void Engine::set_limits(std::uint64_t cache_limit_bytes, std::chrono::milliseconds hook_deadline,
                        std::chrono::milliseconds generator_deadline) {
    parts_->hook_deadline = hook_deadline;
    parts_->generator.set_limits(cache_limit_bytes, generator_deadline);
}

Statistics Engine::statistics() const {
    Statistics statistics;
    parts_->generator.count_into(statistics);
    statistics.workers_started = parts_->catalog.workers_started();
    const std::scoped_lock lock(parts_->mutex);
    statistics.policy_failures = parts_->failures;
    statistics.last_failure = parts_->last_failure;
    return statistics;
}

}  // namespace qufs::policy
