// SPDX-License-Identifier: GPL-2.0-only
// The upcall device, attached to one mount.
#pragma once

#include <array>
#include <memory>
#include <optional>

#include "service/module.hpp"

namespace qufs::kernel {

// Closing it tells the module that the daemon has gone, and lets umount return.
class Channel final : public service::Module {
  public:
    // What one thread receives into.
    struct Buffers {
        qufs_request request;
        std::array<uint32_t, QUFS_GROUPS_MAX> groups;
        std::array<char, QUFS_COMMAND_MAX> command;
    };

    // Takes any descriptor in the mount, and keeps no hold on the mount.
    explicit Channel(int mount);

    [[nodiscard]] Fd take_lower() { return std::move(lower_); }

    // Waits for a request. Empty once the mount is gone.
    [[nodiscard]] std::optional<service::Request> next(Buffers& buffers);

    void load_rules(const rules::Table& table) override;
    void invalidate(uint32_t fields) override;
    void extend() override;
    void prune() override;
    void announce() noexcept override;
    void forget(int source) override;
    void set_caching(const qufs_caching& caching) override;
    [[nodiscard]] std::string take_notices() override;
    void set_spool(const qufs_spool_settings& settings) override;
    void flush(qufs_flush& flush) override;
    void drop_stray(const qufs_stray& stray) override;
    void release(qufs_release& release) override;
    void defer(int file) override;
    [[nodiscard]] int seal(qufs_seal_call& call) override { return control(QUFS_IOC_SEAL, &call); }
    bool reply_error(uint64_t id, int error) override;
    bool reply_answers(uint64_t id, std::span<const qufs_answer> answers) override;
    bool reply_file(uint64_t id, int file) override;
    bool reply_output(uint64_t id, std::string_view output) override;

  private:
    // Returns 0 or an errno.
    [[nodiscard]] int control(unsigned long command, const void* argument) const;
    bool reply(const qufs_reply& reply) const;

    Fd device_;
    Fd lower_;
};

}  // namespace qufs::kernel
