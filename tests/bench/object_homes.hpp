// SPDX-License-Identifier: GPL-2.0-only
// The places in which the objects benchmark keeps numbered objects, each on a disk of its own.
#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

namespace qufs::bench {

inline constexpr uint64_t home_bytes = uint64_t{512} << 20;

// What the store has asked of its disk.
struct DiskUse {
    enum Kind : size_t { read, write, flush, discard, kinds };
    std::array<double, kinds> calls{};
    std::array<double, kinds> microseconds{};
};

class Home {
  public:
    Home() = default;
    Home(const Home&) = delete;
    Home& operator=(const Home&) = delete;
    virtual ~Home() = default;

    struct Write {
        uint64_t object;
        std::string_view contents;
        std::optional<uint64_t> replaced;  // an object of this size, whose place it takes
        bool durably;
    };

    virtual void write(const Write& request) = 0;
    [[nodiscard]] virtual std::string read(uint64_t object) = 0;
    virtual void remove(uint64_t object) = 0;
    // Makes every change durable.
    virtual void sync() = 0;
    // Drops the objects' bytes from the page cache.
    virtual void forget() = 0;
    // Since the last call. Nothing, for files.
    [[nodiscard]] virtual DiskUse take_use() { return {}; }
};

enum class Writing {
    in_place,  // the least work; a crash can leave an object half written
    renamed,   // under another name first, so that a durable write is atomic, as in the store
};

// One file for each object, in 256 directories of a new "ext4" or "xfs".
[[nodiscard]] std::unique_ptr<Home> files_on(const std::string& type, Writing writing);
// The store, in a sparse file there, or for "" on the device itself.
[[nodiscard]] std::unique_ptr<Home> store_on(const std::string& type);

}  // namespace qufs::bench
