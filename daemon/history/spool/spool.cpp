// SPDX-License-Identifier: GPL-2.0-only
// Every record is validated and indexed once, when it first becomes readable. Breaks are fixed
// then, so that reading in order and looking ahead always agree.
#include "history/spool/spool.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <chrono>
#include <list>
#include <map>
#include <mutex>

#include "history/spool/index.hpp"
#include "history/spool/log_files.hpp"
#include "io/error.hpp"

namespace qufs::history {
namespace {

constexpr size_t kStepRecordsMax = 16;
constexpr size_t kCachedFilesMax = 64;
constexpr size_t kCachedEventsMax = size_t{1} << 18;  // beyond those of the file in use
// A kept file is made just before its record is queued. One this old will get none.
constexpr std::chrono::seconds kOrphanAge{60};

int64_t boot_time_ns() {
    timespec now{};
    timespec running{};
    ::clock_gettime(CLOCK_REALTIME, &now);
    ::clock_gettime(CLOCK_BOOTTIME, &running);
    return nanoseconds_of(now) - nanoseconds_of(running);
}

}  // namespace

Event event_of(const Record& record) {
    return {.type = record.type,
            .position = record.position,
            .time_ns = record.time_ns,
            .ctime_ns = nanoseconds_of(record.attributes.ctime),
            .ctime_after_ns = nanoseconds_of(record.ctime_after),
            .offset = record.offset,
            .length = record.length,
            .kept = record.kept};
}

class Spool::State {
  public:
    State(int directory, SpoolCursor consumed, Flush flush, std::function<void(Fd)> dispose,
          DiskGuard guard)
        : flush_(std::move(flush)),
          files_(directory, std::move(dispose), std::move(guard)),
          released_(consumed.position),
          end_(consumed) {
        extend(std::nullopt);
    }

    qufs_flush refresh(uint32_t flags) {
        std::unique_lock lock(mutex_);
        qufs_flush request{.flags = flags, .uncut = 0, .consumed = released_, .start = 0, .end = 0};
        lock.unlock();
        const bool online = ask_module(request);
        lock.lock();
        online_ = online_ || online;
        if (online) {
            extend(request.end);
        } else {
            extend(std::nullopt);
            request.end = end_.position;
        }
        return request;
    }

    std::optional<Step> read(SpoolCursor cursor) {
        const std::scoped_lock lock(mutex_);
        if (cursor.position >= end_.position) {
            return std::nullopt;
        }
        if (const auto gap = breaks_.find(cursor.position);
            gap != breaks_.end() && !gap->second.event.crash) {
            return Step{Step::Kind::gap,
                        cursor.position,
                        {gap->second.end, true},
                        {},
                        gap->second.event.torn_end};
        }
        auto step = parse_step(cursor).step;
        if (!step) {
            throw_changed(cursor.position);
        }
        return step;
    }

    uint64_t next_position() {
        const std::scoped_lock lock(mutex_);
        files_.relist();
        const uint64_t end = std::max(files_.end(), end_.position);
        return (end + QUFS_RECORD_ALIGNMENT - 1) / QUFS_RECORD_ALIGNMENT * QUFS_RECORD_ALIGNMENT;
    }

    uint64_t released() {
        const std::scoped_lock lock(mutex_);
        return released_;
    }

    void release(uint64_t position) {
        std::vector<KeptId> done;
        std::vector<KeptId> staying;
        {
            const std::scoped_lock lock(mutex_);
            done = std::exchange(unheld_, {});
            released_ = std::clamp(position, released_, end_.position);
            index_.drop_before(released_);
            breaks_.erase(breaks_.begin(), breaks_.lower_bound(released_));
            for (; !kept_.empty() && kept_.front().position < released_; kept_.pop_front()) {
                (held_.contains(kept_.front().id) ? staying : done).push_back(kept_.front().id);
                kept_bytes_ -= kept_.front().bytes;
            }
            files_.remove_before(released_);
        }
        // Freeing a large file takes long, and readers need not wait for it.
        for (const KeptId kept : done) {
            files_.remove(kept);
        }
        for (const KeptId kept : staying) {
            files_.take_over(kept);
        }
        remove_orphans();
    }

    void hold(std::set<KeptId> files) {
        const std::scoped_lock lock(mutex_);
        std::ranges::set_difference(held_, files, std::back_inserter(unheld_));
        held_ = std::move(files);
    }

    bool holds(const std::set<KeptId>& files) {
        const std::scoped_lock lock(mutex_);
        return std::ranges::includes(held_, files);
    }

    void wipe() {
        const std::scoped_lock lock(mutex_);
        files_.wipe_before(released_);
    }

    bool drop_kept_if(const std::function<bool(KeptId)>& is_expendable) {
        std::unique_lock lock(mutex_);
        const std::deque<Kept> files = kept_;
        lock.unlock();
        bool any = false;
        for (const Kept& kept : files) {
            if (kept.is_link && is_expendable(kept.id)) {
                any |= files_.remove(kept.id, false);
            }
        }
        return any;
    }

    uint64_t kept_bytes() {
        const std::scoped_lock lock(mutex_);
        return kept_bytes_;
    }

    uint64_t look_ahead(const FileId& file, uint64_t position,
                        const std::function<bool(const Event&)>& visit) {
        const std::scoped_lock lock(mutex_);
        require_unreleased(position);
        const std::vector<Event>& events = events_of(file);
        auto event = std::ranges::lower_bound(events, position, {}, &Event::position);
        auto pause = breaks_.lower_bound(position);
        while (event != events.end() || pause != breaks_.end()) {
            const bool breaks =
                event == events.end() || (pause != breaks_.end() && pause->first < event->position);
            if (!visit(breaks ? (pause++)->second.event : *event++)) {
                return end_.position;
            }
        }
        if (!online_ && end_.mounted) {
            visit(crash_at(end_.position, boot_time_ns()));
        }
        return std::max(position, end_.position);
    }

    std::optional<Record> record_at(uint64_t position) {
        const std::scoped_lock lock(mutex_);
        return position < released_ ? std::nullopt : files_.record_at(position);
    }

    bool read_data(uint64_t position, uint64_t offset, std::span<char> buffer) {
        const std::scoped_lock lock(mutex_);
        require_unreleased(position);
        const auto data = files_.data_at(position);
        return data && offset <= data->size() &&
               data->copy(buffer.data(), buffer.size(), offset) == buffer.size();
    }

    std::vector<KeptId> orphans() {
        return unheld_files_but([](const Kept&) { return true; });
    }

    std::vector<KeptId> passing_links() {
        return unheld_files_but([](const Kept& kept) { return !kept.is_link; });
    }

    void remove_lone_labels() const { files_.remove_lone_labels(); }

    [[nodiscard]] std::optional<Label> label_of(KeptId kept) const { return files_.label_of(kept); }

  private:
    struct Break {
        Event event;
        uint64_t end = 0;
    };

    struct Kept {
        uint64_t position = 0;  // of its record
        KeptId id{};
        bool is_link = false;
        uint64_t bytes = 0;
    };

    struct Parsed {
        std::optional<Step> step;
        uint64_t failed_at = 0;  // the next file to start after this is where to go on
    };

    struct CachedFile {
        FileId file;
        uint64_t end = 0;
        std::vector<Event> events;
    };

    // Leaves out those whose records pass the test.
    std::vector<KeptId> unheld_files_but(bool (*is_left_out)(const Kept&)) {
        std::set<uint64_t> numbers = files_.list(QUFS_SPOOL_KEPT_PREFIX);
        if (numbers.empty()) {
            return {};
        }
        refresh(0);
        const std::scoped_lock lock(mutex_);
        for (const Kept& kept : kept_) {
            if (is_left_out(kept)) {
                numbers.erase(static_cast<uint64_t>(kept.id));
            }
        }
        for (const KeptId kept : held_) {
            numbers.erase(static_cast<uint64_t>(kept));
        }
        std::vector<KeptId> files(numbers.size());
        std::ranges::transform(numbers, files.begin(), [](auto number) { return KeptId{number}; });
        return files;
    }

    [[noreturn]] static void throw_changed(uint64_t position) {
        throw Error(EIO, fmt::format("the spool's record at {} is no longer readable", position));
    }

    void require_unreleased(uint64_t position) const {
        if (position < released_) {
            throw Released();
        }
    }

    [[nodiscard]] Event break_at(uint64_t position) const {
        return {.type = QUFS_RECORD_MOUNT,
                .strict = last_strict_,
                .position = position,
                .time_ns = last_time_ns_};
    }

    [[nodiscard]] Event crash_at(uint64_t position, int64_t booted_ns) const {
        Event crash = break_at(position);
        crash.crash = true;
        crash.ctime_after_ns = booted_ns;
        return crash;
    }

    bool ask_module(qufs_flush& request) const {
        if (!flush_) {
            return false;
        }
        try {
            flush_(request);
            return true;
        } catch (const Error& error) {
            if (error.code() != ENODATA) {
                throw;
            }
            return false;
        }
    }

    Parsed parse_step(SpoolCursor cursor) {
        Step step{Step::Kind::records, cursor.position, cursor, {}};
        do {
            auto record = files_.record_at(step.next.position);
            if (!record || step.records.size() == kStepRecordsMax) {
                return {std::nullopt, step.next.position};
            }
            if (record->type == QUFS_RECORD_MOUNT && !step.records.empty()) {
                return {std::nullopt, record->position - 1};  // a crash cut the step short
            }
            step.next = {record->end, record->type != QUFS_RECORD_UNMOUNT};
            step.records.push_back(std::move(*record));
        } while (step.records.back().has(QUFS_RECORD_JOINED));
        if (cursor.mounted && step.records.front().type == QUFS_RECORD_MOUNT) {
            step.kind = Step::Kind::crash;
        }
        return {std::move(step), 0};
    }

    // After a bad record it goes on with the next file, and never searches for a header: what
    // looks like one could be a user's data.
    void extend(std::optional<uint64_t> limit) {
        while (!limit || end_.position < *limit) {
            Parsed parsed = parse_step(end_);
            if (!parsed.step) {
                files_.relist();
                parsed = parse_step(end_);
            }
            // Of the files that are made during a listing, it can miss one and show a later one.
            if (!parsed.step && !limit && files_.first_start_after(parsed.failed_at)) {
                files_.relist();
                parsed = parse_step(end_);
            }
            if (parsed.step) {
                add(*parsed.step);
                continue;
            }
            auto resume = files_.first_start_after(parsed.failed_at);
            if (limit && (!resume || *resume > *limit)) {
                resume = limit;
            }
            if (!resume) {
                return;
            }
            breaks_[end_.position] = {break_at(end_.position), *resume};
            end_ = {*resume, true};
        }
    }

    void add(const Step& step) {
        if (step.kind == Step::Kind::crash) {
            if (!breaks_.empty() && breaks_.rbegin()->second.end == step.position) {
                breaks_.rbegin()->second.event.torn_end = !files_.has_met_bad_sector();
            }
            const int64_t booted_ns = nanoseconds_of(step.records.front().ctime_after);
            breaks_[step.position] = {crash_at(step.position, booted_ns), step.position};
        }
        for (const Record& record : step.records) {
            if (record.type != QUFS_RECORD_MOUNT && record.type != QUFS_RECORD_UNMOUNT) {
                index_.add(record.file.inode, record.position);
            }
            if (record.kept != KeptId::none) {
                kept_.push_back({record.position, record.kept, !record.undoes(),
                                 record.undoes() ? record.length : record.attributes.size});
                kept_bytes_ += kept_.back().bytes;
            }
            last_time_ns_ = record.time_ns;
            last_strict_ = record.has(QUFS_RECORD_STRICT);
        }
        end_ = step.next;
    }

    // A file that is edited often is asked about once for each edit.
    const std::vector<Event>& events_of(const FileId& file) {
        const auto found = std::ranges::find_if(cache_, [&](const CachedFile& cached) {
            return cached.file.inode == file.inode && cached.file.generation == file.generation &&
                   cached.file.handle == file.handle;
        });
        if (found == cache_.end()) {
            cache_.push_front({file, 0, {}});
        } else {
            cache_.splice(cache_.begin(), cache_, found);
        }
        CachedFile& cached = cache_.front();
        cached.events.erase(
            cached.events.begin(),
            std::ranges::lower_bound(cached.events, released_, {}, &Event::position));
        for (const uint64_t position : index_.find(file.inode, std::max(cached.end, released_))) {
            const auto record = files_.record_at(position);
            if (!record) {
                throw_changed(position);
            }
            if (record->file.same_file(file)) {
                cached.events.push_back(event_of(*record));
            }
            cached.end = record->end;
        }

        size_t files = 1;
        size_t events = 0;
        const auto excess = std::find_if(std::next(cache_.begin()), cache_.end(), [&](auto& other) {
            events += other.events.capacity();
            return ++files > kCachedFilesMax || events > kCachedEventsMax;
        });
        cache_.erase(excess, cache_.end());
        return cached.events;
    }

    // These are left by gaps and crashes, the daemon's own included.
    void remove_orphans() {
        const auto now = std::chrono::steady_clock::now();
        if (now < next_sweep_) {
            return;
        }
        const std::vector<KeptId> found = orphans();
        time_t made_before = std::numeric_limits<time_t>::max();
        {
            const std::scoped_lock lock(mutex_);
            if (!breaks_.empty() || (!online_ && end_.mounted)) {
                return;  // ingest will want them when it gets there
            }
            if (online_) {
                made_before = ::time(nullptr) - kOrphanAge.count();
            }
        }
        next_sweep_ = now + kOrphanAge;
        for (const KeptId orphan : found) {
            if (files_.ctime_of(orphan).value_or(made_before) < made_before) {
                files_.remove(orphan);
            }
        }
    }

    const Flush flush_;
    std::chrono::steady_clock::time_point next_sweep_;  // only release() uses it
    std::mutex mutex_;
    LogFiles files_;
    bool online_ = false;
    uint64_t released_;
    SpoolCursor end_;
    int64_t last_time_ns_ = 0;
    bool last_strict_ = false;
    RecordIndex index_;
    std::map<uint64_t, Break> breaks_;
    std::deque<Kept> kept_;
    uint64_t kept_bytes_ = 0;
    std::set<KeptId> held_;
    std::vector<KeptId> unheld_;
    std::list<CachedFile> cache_;  // the latest first
};

Spool::Spool(int directory, SpoolCursor consumed, Flush flush, std::function<void(Fd)> dispose,
             DiskGuard guard)
    : state_(std::make_unique<State>(directory, consumed, std::move(flush), std::move(dispose),
                                     std::move(guard))) {}

Spool::~Spool() = default;

qufs_flush Spool::refresh(uint32_t flags) {
    return state_->refresh(flags);
}

std::optional<Step> Spool::read(SpoolCursor cursor) {
    return state_->read(cursor);
}

uint64_t Spool::next_position() {
    return state_->next_position();
}

void Spool::release(uint64_t position) {
    state_->release(position);
}

void Spool::hold(std::set<KeptId> files) {
    state_->hold(std::move(files));
}

bool Spool::holds(const std::set<KeptId>& files) {
    return state_->holds(files);
}

void Spool::wipe() {
    state_->wipe();
}

bool Spool::drop_kept_if(const std::function<bool(KeptId)>& is_expendable) {
    return state_->drop_kept_if(is_expendable);
}

uint64_t Spool::kept_bytes() {
    return state_->kept_bytes();
}

std::vector<KeptId> Spool::orphans() {
    return state_->orphans();
}

std::vector<KeptId> Spool::passing_links() {
    return state_->passing_links();
}

void Spool::remove_lone_labels() {
    state_->remove_lone_labels();
}

std::optional<Label> Spool::label_of(KeptId kept) {
    return state_->label_of(kept);
}

uint64_t Spool::released() {
    return state_->released();
}

uint64_t Spool::look_ahead(const FileId& file, uint64_t position,
                           const std::function<bool(const Event&)>& visit) {
    return state_->look_ahead(file, position, visit);
}

std::optional<Record> Spool::record_at(uint64_t position) {
    return state_->record_at(position);
}

bool Spool::read_data(uint64_t position, uint64_t offset, std::span<char> buffer) {
    return state_->read_data(position, offset, buffer);
}

}  // namespace qufs::history
