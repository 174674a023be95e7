// SPDX-License-Identifier: GPL-2.0-only
// Answers requests by calling one policy's hooks.
#pragma once

#include <qufs/policy.h>

#include <list>
#include <memory>
#include <span>
#include <vector>

#include "io/fd.hpp"
#include "policy/protocol.hpp"

namespace qufs::policy {

struct CallFrame;

class Host {
  public:
    // Loads the shared object for good, and runs its constructors. Throws Error.
    explicit Host(int library);

    [[nodiscard]] Reply serve(const Request& request, std::span<const Fd> descriptors);

  private:
    struct Configured {
        std::vector<Setting> settings;
        std::shared_ptr<void> state;
        std::vector<Declaration> declarations;
    };

    const Configured& configure(CallFrame& call);
    Item choose_content(CallFrame& call, qufs_content& content) const;
    bool allows(CallFrame& call, std::uint32_t kind, const qufs_content& content) const;
    void rank(CallFrame& call, const qufs_content& content, Item& item) const;
    void resolve(CallFrame& call) const;
    void judge(CallFrame& call) const;
    void generate(CallFrame& call, std::span<const Fd> descriptors) const;
    void advise(CallFrame& call) const;

    qufs_policy_hooks hooks_{};
    std::vector<Declaration> views_;
    std::list<Configured> recent_;  // the most recently used first
};

}  // namespace qufs::policy
