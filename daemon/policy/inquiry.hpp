// SPDX-License-Identifier: GPL-2.0-only
// One question about one source, from reading the lower to the finished answer.
#pragma once

#include <functional>
#include <optional>

#include "io/error.hpp"
#include "policy/generator.hpp"
#include "policy/subject.hpp"

namespace qufs::policy {

// What an inquiry borrows from the engine.
struct Services {
    const Options& options;
    const std::atomic<std::chrono::milliseconds>& hook_deadline;
    Catalog& catalog;
    Copies& copies;
    Generator& generator;
    std::function<void(const std::string&)> report_failure;
};

// The source's path, quoted, for messages.
[[nodiscard]] std::string label_of(const Source& source);

// The view words among a reply's declarations. Throws Error(EINVAL) if one is not a valid word.
[[nodiscard]] std::vector<std::string> declared_views(const Reply& reply);

// Errors name the policy, if it is at fault, and leave the source's path to the caller. EINVAL
// means that the binding itself is wrong.
class Inquiry {
  public:
    Inquiry(const Services& services, const Question& question);

    [[nodiscard]] Answer resolve();
    [[nodiscard]] Presentation present();
    [[nodiscard]] Verdict judge(const Edit& edit);
    [[nodiscard]] Fd merge(const std::string& origin, std::uint64_t variant, int edited);
    // The reply of the cache hooks, or what stands for it where there is no policy.
    [[nodiscard]] Reply advise();

    [[nodiscard]] const Subject& subject() const { return subject_; }
    // For generated content of a reply, whose representation is open as `origin`.
    [[nodiscard]] Recipe recipe_for(const Item& item, int origin, Purpose purpose) const;

  private:
    [[nodiscard]] bool bind();
    [[nodiscard]] Request make_request(Operation operation) const;
    [[nodiscard]] Reply ask(Request request);
    [[nodiscard]] Finding answer(const Query& query) const;
    [[nodiscard]] bool is_taken(const std::string& name) const;
    [[noreturn]] void blame(const Error& error) const;
    [[nodiscard]] bool may_repair(const Error& error) const;
    void check_names(const std::vector<Item>& items) const;
    void show(const Item& item, Answer& answer);
    [[nodiscard]] bool defer(const Recipe& recipe, const Item& item, Shown& shown) const;
    void generate(const Item& item, Shown& shown, Answer& answer);
    void resolve_by_policy(Answer& answer);

    const Services& services_;
    const Question& question_;
    const bool anonymous_;
    const Subject subject_;
    Binding binding_;
    Plugin* plugin_ = nullptr;
    bool generator_failed_ = false;
};

}  // namespace qufs::policy
