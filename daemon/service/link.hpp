// SPDX-License-Identifier: GPL-2.0-only
// The lower's server, as the policy engine asks for it.
#pragma once

#include "context/monitor.hpp"
#include "policy/engine.hpp"

namespace qufs::service {

class Link final : public policy::Server {
  public:
    Link(context::Remote& remote, context::Monitor& monitor) : remote_(remote), monitor_(monitor) {}

    [[nodiscard]] policy::Machine measure(int file) override {
        const bool was_stale = remote_.link().is_stale;
        remote_.probe(file);
        const auto known = monitor_.current();
        return (was_stale || known->link_is_stale) && !remote_.link().is_stale ? *monitor_.refresh()
                                                                               : *known;
    }

    void download(int from, uint64_t offset, uint64_t size, int to,
                  const std::function<void()>& heartbeat) override {
        remote_.download(from, offset, size, to, heartbeat);
    }

  private:
    context::Remote& remote_;
    context::Monitor& monitor_;
};

}  // namespace qufs::service
