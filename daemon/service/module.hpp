// SPDX-License-Identifier: GPL-2.0-only
// The module as the rest of the daemon knows it. daemon/kernel has the real one, and tests another.
#pragma once

#include <qufs/reclaim.h>
#include <qufs/seal.h>
#include <qufs/spool.h>

#include <span>
#include <string>
#include <string_view>

#include "io/fd.hpp"
#include "rules/rule_set.hpp"

namespace qufs::service {

// A struct qufs_request that owns its descriptors.
struct Request {
    uint64_t id = 0;
    uint64_t epoch = 0;
    uint32_t type = QUFS_REQUEST_RESOLVE;  // or one from served.h, reclaim.h or seal.h
    uint32_t flags = 0;
    uint32_t rule = 0;
    Fd directory;
    Fd source;
    qufs_edit_kind edit = QUFS_EDIT_OPEN;
    uint64_t offset = 0;
    uint64_t length = 0;
    uint64_t variant = 0;
    Fd data;
    uint32_t uid = 0;
    uint32_t gid = 0;
    std::vector<uint32_t> groups;
    std::string program;
    std::string cgroup;
    std::string view;
    std::string name;
    std::string shown_name;
    std::string path;
    std::string new_path;
    std::string command;

    [[nodiscard]] bool has(uint32_t flag) const { return (flags & flag) != 0; }
};

// Thread-safe. The replies return false if nobody waits for them any more.
class Module {
  public:
    virtual ~Module() = default;

    virtual void load_rules(const rules::Table& table) = 0;
    virtual void invalidate(uint32_t fields) = 0;
    virtual void extend() = 0;
    virtual void prune() = 0;
    virtual void announce() noexcept = 0;
    virtual void forget(int source) = 0;
    virtual void set_caching(const qufs_caching& caching) = 0;
    [[nodiscard]] virtual std::string take_notices() = 0;
    virtual void set_spool(const qufs_spool_settings& settings) = 0;
    virtual void flush(qufs_flush& flush) = 0;
    virtual void drop_stray(const qufs_stray& stray) = 0;
    virtual void release(qufs_release& release) = 0;
    virtual void defer(int file) = 0;
    [[nodiscard]] virtual int seal(qufs_seal_call& call) = 0;  // 0 or an errno

    virtual bool reply_error(uint64_t id, int error) = 0;  // 0 is consent
    virtual bool reply_answers(uint64_t id, std::span<const qufs_answer> answers) = 0;
    virtual bool reply_file(uint64_t id, int file) = 0;
    virtual bool reply_output(uint64_t id, std::string_view output) = 0;
};

}  // namespace qufs::service
