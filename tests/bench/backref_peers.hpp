// SPDX-License-Identifier: GPL-2.0-only
// The job of the back-reference index, done by a general database. Each gets the index's own write
// store, join and inheritance, and inserts blindly in sorted batches, so only the storage differs.
#pragma once

#include <filesystem>
#include <memory>

#include "backref/index.hpp"
#include "backref_workload.hpp"

namespace qufs::bench {

inline constexpr size_t backref_cache_bytes = size_t{32} << 20;  // as in the paper

class BackrefPeer {
  public:
    BackrefPeer() = default;
    BackrefPeer(const BackrefPeer&) = delete;
    BackrefPeer& operator=(const BackrefPeer&) = delete;
    virtual ~BackrefPeer() = default;

    // Durably.
    void commit(std::span<const BlockOperation> operations, backref::Cp cp);
    // Waits for any work that a commit left to other threads.
    virtual void settle() {}
    // Joins, purges and repacks.
    void compact(const backref::Lines& lines);
    void find_owners(backref::Blocks blocks, const backref::Lines& lines,
                     const backref::Index::Visitor& visit);

  protected:
    using Rows = std::span<const backref::Record>;

    virtual void write(Rows removed, Rows added) = 0;
    virtual void repack() = 0;
    // The rows that start in the blocks, in order.
    virtual void seek(backref::Blocks blocks) = 0;
    [[nodiscard]] virtual bool next(backref::Record& row) = 0;

  private:
    template <typename Visit>
    void each_kin(backref::Blocks blocks, Visit visit);

    backref::WriteStore write_store_;
    std::vector<backref::Record> kin_;
    std::vector<backref::Record> owners_;
};

[[nodiscard]] std::unique_ptr<BackrefPeer> rocksdb_peer(const std::filesystem::path& directory);
[[nodiscard]] std::unique_ptr<BackrefPeer> sqlite_peer(const std::filesystem::path& directory);

}  // namespace qufs::bench
