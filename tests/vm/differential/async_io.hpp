// SPDX-License-Identifier: GPL-2.0-only
// The kernel's two asynchronous interfaces. Results are byte counts or negated errnos.
#pragma once

#include <linux/aio_abi.h>

#include <cstdint>
#include <memory>
#include <span>
#include <vector>

struct io_uring;

namespace qufs::differential {

struct Transfer {
    enum class Kind { read, write, sync };

    Kind kind;
    int descriptor;
    std::span<char> buffer;
    std::int64_t offset;
};

class Aio {
  public:
    Aio();
    Aio(const Aio&) = delete;
    Aio(Aio&&) = delete;
    Aio& operator=(const Aio&) = delete;
    Aio& operator=(Aio&&) = delete;
    ~Aio();

    // Submits up to 64 transfers at once, waits, and returns their results in order.
    [[nodiscard]] std::vector<std::int64_t> run(std::span<const Transfer> transfers) const;

  private:
    aio_context_t context_ = 0;
};

class Ring {
  public:
    Ring();
    Ring(const Ring&) = delete;
    Ring(Ring&&) = delete;
    Ring& operator=(const Ring&) = delete;
    Ring& operator=(Ring&&) = delete;
    ~Ring();

    // As Aio::run().
    [[nodiscard]] std::vector<std::int64_t> run(std::span<const Transfer> transfers) const;

  private:
    std::unique_ptr<io_uring> ring_;
};

}  // namespace qufs::differential
