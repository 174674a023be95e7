// SPDX-License-Identifier: GPL-2.0-only
#pragma once

#include <memory>
#include <span>

namespace qufs::store {

// Uninitialised bytes. With kSmallBlockBytes as the alignment they suit direct I/O.
class Buffer {
  public:
    Buffer() = default;
    explicit Buffer(size_t bytes, size_t alignment = 1);

    [[nodiscard]] std::span<char> span() const { return span_; }
    void shorten(size_t bytes) { span_ = span_.first(bytes); }

  private:
    std::unique_ptr<char, void (*)(char*)> memory_{nullptr, nullptr};
    std::span<char> span_;
};

}  // namespace qufs::store
