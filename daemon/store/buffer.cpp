// SPDX-License-Identifier: GPL-2.0-only
// The allocator gives a freed batch of large objects back to the kernel, and faulting one in again
// costs as much as hashing it. So their memory is kept for the next batch.
#include "store/buffer.hpp"

#include <mutex>
#include <vector>

#include "store/format.hpp"

namespace qufs::store {
namespace {

constexpr size_t kLargeBytes = kLargeBlockBytes + 2 * size_t{kSmallBlockBytes};
constexpr size_t kSparesMax = 16;  // a batch in flight and the one after it

class Spares {
  public:
    Spares() { all_.reserve(kSparesMax); }

    std::unique_ptr<char[]> take() {
        const std::scoped_lock lock(mutex_);
        if (all_.empty()) {
            return std::make_unique_for_overwrite<char[]>(kLargeBytes);
        }
        std::unique_ptr<char[]> spare = std::move(all_.back());
        all_.pop_back();
        return spare;
    }

    void give(std::unique_ptr<char[]> spare) {
        const std::scoped_lock lock(mutex_);
        if (all_.size() < kSparesMax) {
            all_.push_back(std::move(spare));
        }
    }

  private:
    std::mutex mutex_;
    std::vector<std::unique_ptr<char[]>> all_;
};

// Never destroyed, since a thread's own buffers may outlast static objects.
Spares& spares() {
    static Spares& all = *std::make_unique<Spares>().release();
    return all;
}

}  // namespace

Buffer::Buffer(size_t bytes, size_t alignment) {
    const size_t needed = bytes + alignment - 1;
    if (needed > kSmallObjectBytesMax && needed <= kLargeBytes) {
        memory_ = {spares().take().release(),
                   [](char* memory) { spares().give(std::unique_ptr<char[]>(memory)); }};
    } else {
        memory_ = {std::make_unique_for_overwrite<char[]>(needed).release(),
                   [](char* memory) { std::default_delete<char[]>()(memory); }};
    }
    const size_t padding = -reinterpret_cast<uintptr_t>(memory_.get()) % alignment;
    span_ = {memory_.get() + padding, bytes};
}

}  // namespace qufs::store
