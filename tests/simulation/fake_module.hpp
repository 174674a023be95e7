// SPDX-License-Identifier: GPL-2.0-only
// A stand-in for the module that keeps the daemon's last reply, and does nothing else.
#pragma once

#include <atomic>

#include "io/file.hpp"
#include "service/module.hpp"

namespace qufs::test {

struct Seen {
    std::string name;
    uint32_t rule;
    uint32_t lifetime_ms;
    std::string bytes;
};

struct FakeModule : service::Module {
    void load_rules(const rules::Table& loaded) override { table = loaded; }
    void invalidate(uint32_t fields) override { invalidated |= fields; }
    void extend() override {}
    void prune() override {}
    void announce() noexcept override {}
    void forget(int /*source*/) override {}
    void set_caching(const qufs_caching& /*caching*/) override {}
    std::string take_notices() override { return {}; }
    bool reply_file(uint64_t id, int /*file*/) override { return reply_error(id, 0); }
    void set_spool(const qufs_spool_settings& /*settings*/) override {}
    void flush(qufs_flush& /*flush*/) override {}
    void drop_stray(const qufs_stray& /*stray*/) override {}
    void release(qufs_release& /*release*/) override {}
    void defer(int /*file*/) override {}
    int seal(qufs_seal_call& /*call*/) override { return ENOTTY; }

    bool reply_error(uint64_t /*id*/, int code) override {
        error = code;
        return waiting;
    }

    bool reply_answers(uint64_t id, std::span<const qufs_answer> wire) override {
        for (const qufs_answer& answer : wire) {
            std::string bytes;
            if (answer.shown_count > 0) {
                const auto& shown = *reinterpret_cast<const qufs_shown*>(answer.shown);
                const bool generated = shown.kind == QUFS_CONTENT_GENERATED;
                bytes =
                    try_read(descriptor_path(generated ? shown.data_fd : shown.origin.fd)).value();
            }
            answers.push_back({answer.name, answer.rule, answer.lifetime_ms, bytes});
        }
        return reply_error(id, 0);
    }

    bool reply_output(uint64_t id, std::string_view text) override {
        output = text;
        return reply_error(id, 0);
    }

    rules::Table table;
    std::atomic<uint32_t> invalidated = 0;
    bool waiting = true;
    int error = -1;
    std::vector<Seen> answers;
    std::string output;
};

}  // namespace qufs::test
