// SPDX-License-Identifier: GPL-2.0-only
#include "history/content/past.hpp"

#include <algorithm>
#include <chrono>
#include <thread>
#include <utility>

namespace qufs::history {
namespace {

using namespace std::chrono_literals;

constexpr std::string_view kChangedAround = "it was changed around qufs";
constexpr std::string_view kGap = "changes to it may not have been recorded";
constexpr std::string_view kCrash = "it may not have reached the disk before a crash";

// A rename or a chmod moves the ctime before it queues its record. The waits add up to 2 seconds.
constexpr auto kFirstWait = 250us;
constexpr auto kLastWait = 1024ms;

// The module's own limit, and as long again for the wait that comes between it and a write.
constexpr int64_t kNoticeNs = 2 * int64_t{QUFS_SPOOL_NOTICE_MS} * 1'000'000;

// Two changes this close can leave the same ctime.
int64_t ctime_grain_ns(int64_t ctime_ns) {
    constexpr int64_t kSecond = 1'000'000'000;
    return ctime_ns % kSecond == 0 ? 2 * kSecond : kSecond / 50;
}

bool may_await_record(int64_t ctime_ns) {
    const auto age =
        std::chrono::system_clock::now().time_since_epoch() - std::chrono::nanoseconds(ctime_ns);
    return age > -2 * kLastWait && age < 2 * kLastWait;
}

}  // namespace

bool CtimeChain::follow(const Event& event) {
    if (event.type == QUFS_RECORD_CREATE || (!editing && event.ctime_ns != ctime_ns)) {
        return false;
    }
    ctime_ns = event.ctime_after_ns;
    if (event.type == QUFS_RECORD_BEGIN || event.type == QUFS_RECORD_END) {
        editing = event.type == QUFS_RECORD_BEGIN;
    }
    return true;
}

Past::Past(Spool& spool, LiveTree& tree, FileAt state, Proof proof, uint64_t start, uint64_t end)
    : spool_(spool),
      tree_(tree),
      state_(std::move(state)),
      proof_(proof),
      start_(start),
      end_(end),
      next_(state_.position),
      uncovered_bytes_(end - start),
      chain_{state_.ctime_ns, state_.editing},
      touched_(state_.editing) {
    advance();
}

bool Past::advance() {
    bool any = false;
    const auto wanted = [&] { return doubt_.empty() && uncovered_bytes_ > 0; };
    if (wanted()) {
        next_ = spool_.look_ahead(state_.file.id, next_, [&](const Event& event) {
            if (event.type == QUFS_RECORD_MOUNT) {
                take_break(event);
            } else {
                take(event);
                any = true;
            }
            return wanted();
        });
    }
    return any;
}

void Past::take(const Event& event) {
    if (const auto ceiling_ns = std::exchange(ceiling_ns_, std::nullopt)) {
        chain_.ctime_ns = std::min(*ceiling_ns, event.ctime_ns);
    }
    if (!chain_.follow(event) && proof_ != Proof::none) {
        doubt_ = kChangedAround;
        return;
    }
    touched_ = touched_ || chain_.editing;
    if (event.undoes()) {
        cover(event);
        undone_ns_ = event.time_ns;
    } else if (event.type == QUFS_RECORD_BEGIN) {
        undone_ns_ = 0;
    } else if (event.type == QUFS_RECORD_REMOVE && event.kept != KeptId::none) {
        state_.file.kept = event.kept;
    } else if (event.type == QUFS_RECORD_RENAME || event.type == QUFS_RECORD_LINK) {
        last_naming_ = event.position;
    }
}

// Outside an edit, a change in a gap shows in the ctime.
void Past::take_break(const Event& event) {
    if (proof_ == Proof::none || (event.torn_end && event.strict) ||
        (state_.guarded && !event.crash)) {
        return;
    }
    if (event.crash) {
        take_crash(event);
    } else if (chain_.editing ||
               (state_.file.kept == KeptId::none && event.time_ns != 0 &&
                chain_.ctime_ns + ctime_grain_ns(chain_.ctime_ns) > event.time_ns)) {
        doubt_ = kGap;
    }
}

// A crash can keep new bytes and lose both their record and their ctime. That cannot happen under
// strict durability, to bytes that are guarded, or to a file that nothing could open any more.
void Past::take_crash(const Event& event) {
    const bool whole =
        event.strict || state_.guarded || (state_.file.kept != KeptId::none && !chain_.editing);
    if (!state_.durable || !(whole || (proof_ == Proof::untouched && !touched_))) {
        doubt_ = kCrash;
        return;
    }
    if (state_.guarded && state_.file.kept != KeptId::none) {
        // Nobody can reach it, and btrfs moves its ctime when it replays the removal.
        ceiling_ns_ = INT64_MAX;
    } else if (whole) {
        const int64_t written_ns = chain_.editing && undone_ns_ != 0
                                       ? std::min(undone_ns_ + kNoticeNs, event.ctime_after_ns)
                                       : 0;
        const int64_t guarded_ns =
            state_.guarded ? last_alive_ns(event.time_ns, event.ctime_after_ns) : 0;
        ceiling_ns_ = std::max({ceiling_ns_.value_or(0), chain_.ctime_ns, written_ns, guarded_ns});
    }
    chain_.editing = touched_ = false;
}

Past::Pieces::const_iterator Past::piece_from(uint64_t offset) const {
    const auto later = pieces_.upper_bound(offset);
    return later != pieces_.begin() && std::prev(later)->second.end > offset ? std::prev(later)
                                                                             : later;
}

void Past::cover(const Event& undo) {
    const uint64_t end = std::min(undo.offset + undo.length, end_);
    for (uint64_t at = std::max(undo.offset, start_); at < end;) {
        const auto piece = piece_from(at);
        const uint64_t free_end = piece == pieces_.end() ? end : std::min(end, piece->first);
        if (free_end > at) {
            pieces_.emplace(at, Piece{free_end, undo});
            uncovered_bytes_ -= free_end - at;
        }
        at = piece == pieces_.end() ? end : piece->second.end;
    }
}

bool Past::covered(uint64_t start, uint64_t end) const {
    for (auto piece = piece_from(start);
         start < end && piece != pieces_.end() && piece->first <= start; ++piece) {
        start = piece->second.end;
    }
    return start >= end;
}

std::unique_ptr<LiveFile> Past::find_live() {
    const FileRef& file = state_.file;
    if (auto live = tree_.open(file.id)) {
        return live;
    }
    const auto is_it = [&](const std::unique_ptr<LiveFile>& live) {
        return live && live->status().inode == file.id.inode;
    };
    if (auto live = file.kept == KeptId::none ? nullptr : tree_.open(file.kept); is_it(live)) {
        return live;
    }
    if (const auto naming = last_naming_ ? spool_.record_at(*last_naming_) : std::nullopt) {
        auto live = tree_.open(naming->type == QUFS_RECORD_RENAME ? naming->other : naming->path);
        if (is_it(live)) {
            return live;
        }
    }
    // A copy of the lower has other inode numbers.
    auto live = tree_.open(file.path);
    return proof_ == Proof::none || is_it(live) ? std::move(live) : nullptr;
}

void Past::open_live() {
    while (!live_ && doubt_.empty() && !(live_ = find_live())) {
        spool_.refresh();
        if (!advance()) {
            return;
        }
    }
}

void Past::confirm() {
    for (auto wait = 0us;; wait = std::max(kFirstWait, 2 * wait)) {
        const int64_t ctime_ns = live_->status().ctime_ns;
        spool_.refresh();
        // After the first round, a record can only be from just now, and it vouches for the past.
        const bool fresh = advance() && wait > 0us;
        if (proof_ == Proof::none || !doubt_.empty() || uncovered_bytes_ == 0 || chain_.editing ||
            ctime_ns == chain_.ctime_ns || (fresh && ctime_ns < chain_.ctime_ns) ||
            (ceiling_ns_ && ctime_ns <= *ceiling_ns_)) {
            return;
        }
        if (wait > kLastWait || (wait > 0us && !fresh && !may_await_record(ctime_ns))) {
            doubt_ = kChangedAround;
            return;
        }
        std::this_thread::sleep_for(wait);
    }
}

LiveFile& Past::clone(KeptId kept) {
    if (!clone_ || clone_id_ != kept) {
        clone_ = tree_.open(kept);
        clone_id_ = kept;
    }
    if (!clone_) {
        throw Lost("its copy in the spool is missing");
    }
    return *clone_;
}

void Past::read_piece(const Event& undo, uint64_t offset, std::span<char> buffer) {
    if (undo.type == QUFS_RECORD_ZEROS) {
        std::ranges::fill(buffer, '\0');
    } else if (undo.type == QUFS_RECORD_UNSAVED) {
        throw Lost("the spool could not take its bytes when they were overwritten");
    } else if (undo.type == QUFS_RECORD_CLONED
                   ? clone(undo.kept).read(offset, buffer) != buffer.size()
                   : !spool_.read_data(undo.position, offset - undo.offset, buffer)) {
        throw Lost("its copy in the spool is damaged");
    }
}

// NFS takes a removed file from those who have it open. If that was done through the mount, the
// records of its bytes were queued first.
size_t Past::read_live(uint64_t offset, std::span<char> buffer) {
    try {
        open_live();
        if (!live_ || !doubt_.empty()) {
            return 0;
        }
        const size_t length = live_->read(offset, buffer);
        confirm();
        return length;
    } catch (const Error& error) {
        if (error.code() != ESTALE) {
            throw;
        }
        live_.reset();
        spool_.refresh();
        advance();
        return 0;
    }
}

void Past::read(uint64_t offset, std::span<char> buffer) {
    const uint64_t end = offset + buffer.size();
    try {
        uint64_t live_end = offset;
        if (!covered(offset, end)) {
            live_end += read_live(offset, buffer);
        }
        if (!covered(doubt_.empty() ? live_end : offset, end)) {
            throw Lost(!doubt_.empty() ? doubt_
                       : live_         ? std::string(kChangedAround)
                                       : "the live file cannot be found");
        }
        for (auto piece = piece_from(offset); piece != pieces_.end() && piece->first < end;
             ++piece) {
            const uint64_t from = std::max(offset, piece->first);
            const uint64_t length = std::min(end, piece->second.end) - from;
            read_piece(piece->second.undo, from, buffer.subspan(from - offset, length));
        }
    } catch (const Error& error) {
        // Trying again would not help, and would hold up all later history.
        if (error.code() == EIO || error.code() == EACCES || error.code() == EPERM ||
            error.code() == EUCLEAN || error.code() == EBADMSG || error.code() == ENOKEY ||
            error.code() == ESTALE) {
            throw Lost(error.what());
        }
        throw;
    }
}

uint64_t Past::skip_hole(uint64_t offset) {
    uint64_t data = offset;
    if (live_ && doubt_.empty() && !covered(offset, offset + 1)) {
        data = live_->skip_hole(offset);
        confirm();
    }
    const auto piece = piece_from(offset);
    if (piece == pieces_.end() || piece->first > offset) {
        return doubt_.empty() ? std::min(data, piece == pieces_.end() ? end_ : piece->first)
                              : offset;
    }
    const auto& [end, undo] = piece->second;
    if (undo.type == QUFS_RECORD_CLONED) {
        return std::min(end, clone(undo.kept).skip_hole(offset));
    }
    return undo.type == QUFS_RECORD_ZEROS ? end : offset;
}

}  // namespace qufs::history
