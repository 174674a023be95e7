// SPDX-License-Identifier: GPL-2.0-only
// Keys name bytes. One that was made for a live file goes on working after that file has changed,
// by way of the version that ingest then stores.
#pragma once

#include <unordered_map>
#include <unordered_set>

#include "history/catalog/context.hpp"

namespace qufs::history {

class Keys {
  public:
    explicit Keys(const Context& context) : context_(context), catalog_(context.catalog) {}

    // For a version that is stored or live.
    [[nodiscard]] static std::string of(const VersionRow& version);
    [[nodiscard]] static std::string of_empty();
    // For a live file that no version stands for. Needs the catalog's lock.
    [[nodiscard]] std::string of(const LiveEntry& live, const std::string& path);
    // Where a lookup has found the live file. Without handles, nothing else leads to one that was
    // moved unseen. Needs the catalog's lock.
    void note_path(const NodeRow& node, const std::string& path);

    // As History::read(). Takes the catalog's lock.
    void read(std::string_view key, uint64_t offset, std::span<std::byte> buffer);

  private:
    struct Source {
        std::optional<Content> content;  // or else the live file
        FileAt state;
        bool lost = false;
    };

    void remember_path(const std::string& name, const std::string& path);
    [[nodiscard]] std::optional<std::string> recall_path(const std::string& name) const;
    [[nodiscard]] std::string path_of(const NodeRow& node);

    // Returns why not, if the bytes are not to be had.
    [[nodiscard]] std::optional<std::string> try_read(std::string_view key, uint64_t offset,
                                                      std::span<std::byte> buffer);
    [[nodiscard]] Source resolve(std::string_view key);
    [[nodiscard]] Source source_of(const VersionRow& version);
    [[nodiscard]] Source live_source(Decoder& decoder, const std::string& key);

    const Context& context_;
    Catalog& catalog_;
    // The paths of live files that were looked up lately, for a lower without handles and for
    // messages.
    std::unordered_map<std::string, std::string> hints_;
    std::unordered_map<std::string, std::string> older_hints_;
    size_t hint_bytes_ = 0;
    std::unordered_set<std::string> logged_;  // keys that have failed; under the step mutex
};

}  // namespace qufs::history
