// SPDX-License-Identifier: GPL-2.0-only
#include "backref/run.hpp"

#include <algorithm>

namespace qufs::backref {
namespace {

constexpr size_t kBatchBytes = 64 * kPageBytes;

void put_span(std::string& bytes, Blocks span) {
    put_varint(bytes, span.first);
    put_varint(bytes, span.end - span.first);
}

Blocks take_span(VarintReader& bytes) {
    const uint64_t first = bytes.next();
    return {first, first + bytes.next()};
}

// The leaves fill the run's pages in order, so the summary need not say where they are.
void place_leaves(std::vector<Leaf>& leaves, const std::vector<PageRange>& pages) {
    auto leaf = leaves.begin();
    uint64_t reach = 0;
    for (const PageRange& range : pages) {
        for (uint64_t page = 0; page < range.count && leaf != leaves.end(); ++page, ++leaf) {
            leaf->pointer.offset = (range.first + page) * kPageBytes;
            leaf->reach = reach = std::max(reach, leaf->span.end);
        }
    }
}

}  // namespace

Run Run::decode(VarintReader& bytes) {
    Run run{.span = take_span(bytes)};
    run.table = static_cast<Table>(bytes.next());
    if (run.table > Table::combined) {
        throw Error(EBADMSG, "a run of back references is of no table");
    }
    run.records = bytes.next();
    run.pages.resize(bytes.count());
    std::ranges::generate(run.pages, [&] { return PageRange{bytes.next(), bytes.next()}; });
    run.summary_pointer = Pointer::decode(bytes);
    run.deleted = DeletionVector(bytes);
    return run;
}

void Run::encode(std::string& bytes) const {
    put_span(bytes, span);
    put_varint(bytes, static_cast<uint64_t>(table));
    put_varint(bytes, records);
    put_varint(bytes, pages.size());
    for (const PageRange& range : pages) {
        put_varint(bytes, range.first);
        put_varint(bytes, range.count);
    }
    summary_pointer.encode(bytes);
    deleted.encode(bytes);
}

Summary Run::read_summary(const Pages& disk) const {
    const std::string stored = disk.read(BlockClass::index_run, summary_pointer);
    VarintReader bytes(stored, "the summary of a run of back references");
    std::vector<Leaf> leaves(bytes.count());
    for (Leaf& leaf : leaves) {
        leaf.span = take_span(bytes);
        leaf.pointer = {0, bytes.next(), static_cast<uint32_t>(bytes.next())};
    }
    place_leaves(leaves, pages);
    return {std::move(leaves), Bloom(bytes)};
}

void RunWriter::add(const Record& record) {
    ++run_.records;
    const Blocks extent = record.reference.blocks();
    if (extents_.size() <= Bloom::kExtentsMax && (extents_.empty() || extents_.back() != extent)) {
        extents_.push_back(extent);
    }
    group_.push_back(record);
    if (group_.size() == kGroupRecords) {
        end_group();
    }
}

void RunWriter::end_group() {
    while (!leaf_.add(group_, kPageBytes)) {  // any group fits in an empty leaf
        end_leaf();
    }
    group_.clear();
}

void RunWriter::end_leaf() {
    batch_.resize(pages_for(batch_.size()) * kPageBytes);
    if (batch_.size() == kBatchBytes) {
        static_cast<void>(write_batch());
    }
    const std::string bytes = leaf_.bytes();
    summary_.leaves.push_back({Pointer::to(bytes, 0), leaf_.span()});
    batch_ += bytes;
    leaf_ = {};
}

uint64_t RunWriter::write_batch() {
    const PageRange range = pages_.store(BlockClass::index_run, batch_);
    batch_.clear();
    if (!run_.pages.empty() && run_.pages.back().first + run_.pages.back().count == range.first) {
        run_.pages.back().count += range.count;
    } else {
        run_.pages.push_back(range);
    }
    return range.first * kPageBytes;
}

void RunWriter::finish(std::vector<Run>& runs) && {
    if (run_.records == 0) {
        return;
    }
    if (!group_.empty()) {
        end_group();
    }
    end_leaf();
    summary_.bloom = Bloom(extents_);

    std::string bytes;
    put_varint(bytes, summary_.leaves.size());
    for (const Leaf& leaf : summary_.leaves) {
        put_span(bytes, leaf.span);
        put_varint(bytes, leaf.pointer.bytes);
        put_varint(bytes, leaf.pointer.checksum);
    }
    summary_.bloom.encode(bytes);
    run_.summary_pointer = Pointer::to(bytes, batch_.size());
    batch_ += bytes;
    run_.summary_pointer.offset += write_batch();

    place_leaves(summary_.leaves, run_.pages);
    run_.span = {summary_.leaves.front().span.first, summary_.leaves.back().reach};
    run_.loaded = std::move(summary_);
    runs.push_back(std::move(run_));
}

}  // namespace qufs::backref
