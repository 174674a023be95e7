// SPDX-License-Identifier: GPL-2.0-only
#include "freelog/free_log.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <queue>

namespace qufs::freelog {
namespace {

constexpr uint64_t kVersion = 1;

bool precedes(const Entry& left, const Entry& right) {
    return std::tie(left.address, left.name, right.summary) <
           std::tie(right.address, right.name, left.summary);
}

void sort(std::span<Entry> entries) {
    std::ranges::stable_sort(entries, precedes);
}

void encode(std::string& bytes, std::span<const Entry> entries) {
    put_varint(bytes, entries.size());
    for (const Entry& entry : entries) {
        bytes += entry.name.view();
        for (const uint64_t field :
             {entry.address, entry.summary, entry.holder, entry.offset, entry.bytes}) {
            put_varint(bytes, field);
        }
    }
}

std::vector<Entry> decode(VarintReader& bytes) {
    std::vector<Entry> entries(bytes.count());
    for (Entry& entry : entries) {
        entry.name = store::Name::from(bytes.take(store::Name::kBytes));
        for (uint64_t* field :
             {&entry.address, &entry.summary, &entry.holder, &entry.offset, &entry.bytes}) {
            *field = bytes.next();
        }
    }
    return entries;
}

uint64_t bytes_of(std::span<const Entry> entries) {
    uint64_t bytes = 0;
    for (const Entry& entry : entries) {
        bytes += entry.bytes;
    }
    return bytes;
}

backref::PageRange pages_of(const backref::Pointer& pointer) {
    return {pointer.offset / backref::kPageBytes, backref::pages_for(pointer.bytes)};
}

}  // namespace

FreeLog::FreeLog(std::shared_ptr<Disk> disk, std::string_view state, const Settings& settings)
    : settings_(settings), pages_(std::move(disk), 0) {
    std::vector<backref::PageRange> used;
    if (!state.empty()) {
        VarintReader bytes(state, "the state of a free log");
        if (const uint64_t version = bytes.next(); version > kVersion) {
            throw Error(EPROTO, fmt::format("a free log has format {}, and this qufs knows {}",
                                            version, kVersion));
        }
        taken_ = bytes.next();
        is_in_order_ = bytes.next() != 0;
        for (Chunks* log : {&sorted_, &active_}) {
            for (size_t left = bytes.count(); left > 0; --left) {
                log->push_back({backref::Pointer::decode(bytes), bytes.next(), bytes.next()});
                used.push_back(pages_of(log->back().pointer));
            }
        }
        tail_ = decode(bytes);
        const auto is_possible = [](const Chunk& chunk) {
            return chunk.entries > 0 && chunk.entries <= chunk.pointer.bytes;
        };
        if (!std::ranges::all_of(sorted_, is_possible) ||
            !std::ranges::all_of(active_, is_possible) ||
            taken_ >= (sorted_.empty() ? 1 : sorted_.front().entries)) {
            throw Error(EBADMSG, "the state of a free log has impossible counts");
        }
    }
    pages_.adopt(std::move(used));
    recount();
}

std::string FreeLog::prepare() {
    if (std::exchange(is_unflushed_, false)) {
        pages_.disk().flush();
    }
    std::string bytes;
    if (size_ == 0) {
        return bytes;
    }
    for (const uint64_t field : {kVersion, taken_, uint64_t{is_in_order_}}) {
        put_varint(bytes, field);
    }
    for (const Chunks* log : {&sorted_, &active_}) {
        put_varint(bytes, log->size());
        for (const Chunk& chunk : *log) {
            chunk.pointer.encode(bytes);
            put_varint(bytes, chunk.entries);
            put_varint(bytes, chunk.bytes);
        }
    }
    encode(bytes, tail_);
    return bytes;
}

void FreeLog::recount() {
    size_ = tail_.size() - taken_;
    bytes_ = bytes_of(tail_);
    for (const Chunks* log : {&sorted_, &active_}) {
        for (const Chunk& chunk : *log) {
            size_ += chunk.entries;
            bytes_ += chunk.bytes;
        }
    }
}

FreeLog::Chunk FreeLog::write(std::span<const Entry> entries) {
    std::string bytes;
    encode(bytes, entries);
    Chunk chunk{backref::Pointer::to(bytes, 0), entries.size(), bytes_of(entries)};
    chunk.pointer.offset = pages_.store(BlockClass::free_log, bytes).first * backref::kPageBytes;
    is_unflushed_ = true;
    return chunk;
}

FreeLog::Entries FreeLog::read(const Chunk& chunk) const {
    try {
        const std::string stored = pages_.read(BlockClass::free_log, chunk.pointer);
        VarintReader bytes(stored, "a chunk of a free log");
        Entries entries = decode(bytes);
        if (entries.size() != chunk.entries) {
            entries.clear();
        }
        return entries;
    } catch (const Error& error) {
        if (error.code() != EUCLEAN && error.code() != EBADMSG && error.code() != EIO) {
            throw;
        }
        return {};
    }
}

void FreeLog::retire(const Chunk& chunk) {
    pages_.retire(pages_of(chunk.pointer));
}

void FreeLog::append(const Entry& entry) {
    tail_.push_back(entry);
    ++size_;
    bytes_ += entry.bytes;
    if (tail_.size() % settings_.chunk_entries != 0) {
        return;
    }
    try {
        while (!tail_.empty()) {
            active_.push_back(write(std::span(tail_).first(settings_.chunk_entries)));
            tail_.erase(tail_.begin(),
                        tail_.begin() + static_cast<ptrdiff_t>(settings_.chunk_entries));
        }
    } catch (const Error& error) {
        if (!is_shortage(error)) {
            throw;
        }
    }
}

std::vector<FreeLog::Chunks> FreeLog::write_runs(size_t chunks) {
    std::vector<Chunks> runs;
    Entries entries;
    for (size_t next = 0; next < chunks;) {
        entries.clear();
        for (const size_t end = std::min(chunks, next + settings_.run_chunks); next < end; ++next) {
            std::ranges::copy(read(active_[next]), std::back_inserter(entries));
        }
        sort(entries);
        Chunks& run = runs.emplace_back();
        for (std::span rest(entries); !rest.empty(); rest = rest.subspan(run.back().entries)) {
            run.push_back(drafts_.emplace_back(
                write(rest.first(std::min(rest.size(), settings_.chunk_entries)))));
        }
    }
    return runs;
}

FreeLog::Chunks FreeLog::merge(const std::vector<Chunks>& runs) {
    struct Cursor {
        std::span<const Entry> rest;
        Entries entries;
        size_t next_chunk = 0;
    };
    std::vector<Cursor> cursors(runs.size());
    const auto follows = [&](size_t left, size_t right) {
        return precedes(cursors[right].rest[0], cursors[left].rest[0]);
    };
    std::priority_queue<size_t, std::vector<size_t>, decltype(follows)> heap(follows);
    const auto enter = [&](size_t run) {
        Cursor& cursor = cursors[run];
        while (cursor.rest.empty() && cursor.next_chunk < runs[run].size()) {
            cursor.rest = cursor.entries = read(runs[run][cursor.next_chunk++]);
        }
        if (!cursor.rest.empty()) {
            heap.push(run);
        }
    };
    for (size_t run = 0; run < runs.size(); ++run) {
        enter(run);
    }
    Chunks merged;
    for (Entries entries; !heap.empty();) {
        const size_t run = heap.top();
        heap.pop();
        entries.push_back(cursors[run].rest[0]);
        cursors[run].rest = cursors[run].rest.subspan(1);
        enter(run);
        if (entries.size() == settings_.chunk_entries || heap.empty()) {
            merged.push_back(drafts_.emplace_back(write(entries)));
            entries.clear();
        }
    }
    return merged;
}

// The inactive log is this many chunks at the head of the active one.
void FreeLog::sort_inactive(size_t chunks) {
    const std::vector<Chunks> runs = write_runs(chunks);
    sorted_ = runs.size() == 1 ? runs[0] : merge(runs);
    drafts_.resize(drafts_.size() - sorted_.size());
    for (; chunks > 0; --chunks) {
        retire(active_.front());
        active_.pop_front();
    }
    const uint64_t before = size_;
    recount();
    lost_ += before - size_;
}

void FreeLog::start_pass(bool in_order) {
    const size_t chunks = std::min(active_.size(), settings_.run_chunks * settings_.pass_runs);
    is_in_order_ = in_order;
    bool is_done = false;
    try {
        if (in_order && chunks > 1) {
            sort_inactive(chunks);
            is_done = true;
        }
    } catch (const Error& error) {
        if (!is_shortage(error)) {
            throw;
        }
    }
    for (const Chunk& draft : std::exchange(drafts_, {})) {
        retire(draft);
    }
    if (!is_done) {
        sorted_.push_back(active_.front());
        active_.pop_front();
    }
}

std::vector<Entry> FreeLog::take(size_t limit, bool in_order) {
    if (sorted_.empty() && !active_.empty()) {
        start_pass(in_order);
    }
    Entries taken;
    if (is_short()) {
        if (in_order) {
            sort(tail_);
        }
        const auto end = tail_.begin() + static_cast<ptrdiff_t>(std::min(limit, tail_.size()));
        taken.assign(tail_.begin(), end);
        tail_.erase(tail_.begin(), end);
    }
    while (!sorted_.empty() && taken.size() < limit) {
        Chunk& chunk = sorted_.front();
        Entries entries = read(chunk);
        if (is_in_order_) {
            sort(entries);
        }
        if (entries.empty()) {
            lost_ += chunk.entries - taken_;
            size_ -= chunk.entries - taken_;
            bytes_ -= chunk.bytes;
        }
        for (; taken_ < entries.size() && taken.size() < limit; ++taken_) {
            taken.push_back(entries[taken_]);
            chunk.bytes -= taken.back().bytes;
        }
        if (taken_ >= entries.size()) {
            retire(chunk);
            sorted_.pop_front();
            taken_ = 0;
        }
    }
    size_ -= taken.size();
    bytes_ -= bytes_of(taken);
    return taken;
}

}  // namespace qufs::freelog
